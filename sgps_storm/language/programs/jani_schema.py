"""The features, keys and types of JANI (https://jani-spec.org) that have a meaning here. All others are refused."""

from collections.abc import Iterable
from typing import Any

from sgps_storm.base.errors import InputError, UnsupportedError, nearest_names

Json = Any

ENDS = ("lower-bound", "upper-bound")
_TYPES = {"bool": "bool", "int": "int", "real": "double"}
_FEATURES = ("arrays", "derived-operators", "functions", "state-exit-rewards", "trigonometric-functions")
_BOUNDS = "step-bounds time-bounds reward-bounds"
_KEYS = {
    kind: frozenset([*keys.split(), "comment"])
    for kinds, keys in {
        ("model",): "jani-version name metadata type features actions constants variables functions restrict-initial "
        "properties automata system",
        ("action",): "name",
        ("constant",): "name type value",
        ("variable",): "name type transient initial-value",
        ("bounded type",): "kind base lower-bound upper-bound",
        ("array type",): "kind base",
        ("function",): "name type parameters body",
        ("parameter",): "name type",
        ("automaton",): "name variables functions restrict-initial locations initial-locations edges",
        ("location",): "name transient-values",
        ("transient value",): "ref value",
        # Storm adds `assignments`, which all destinations share.
        ("edge",): "location action rate guard destinations assignments",
        ("destination",): "location probability assignments",
        ("assignment",): "ref value index",
        ("guard", "rate", "probability", "restrict-initial"): "exp",
        ("system",): "elements syncs",
        ("element",): "automaton input-enable",
        ("synchronisation vector",): "synchronise result",
        ("property",): "name expression",
        ("interval",): "lower lower-exclusive upper upper-exclusive",
        ("reward bound",): "exp accumulate bounds",
        ("reward instant",): "exp accumulate instant",
        ("binary operator",): "op left right",
        ("unary operator", "Pmin", "Pmax", "∀", "∃", "X"): "op exp",
        ("ite",): "op if then else",
        ("call",): "op function args",
        ("av",): "op elements",
        ("ac",): "op var length exp",
        ("aa",): "op exp index",
        ("filter",): "op fun values states",
        ("initial", "deadlock"): "op",
        ("U", "W", "R"): f"op left right {_BOUNDS}",
        ("F", "G"): f"op exp {_BOUNDS}",
        ("Smin", "Smax"): "op exp accumulate",
        ("Emin", "Emax"): "op exp accumulate reach step-instant time-instant reward-instants",
        ("multi",): "op properties",
    }.items()
    for kind in kinds
}


def known(json: Json, kind: str) -> Json:
    """`json`, if it has only the keys of its kind. Those that start with `x-` are the notes of other tools."""
    keys = _KEYS.get(kind)
    if keys is not None and not json.keys() <= keys:
        for key in (key for key in json if key not in keys and not key.startswith("x-")):
            raise UnsupportedError(f'the key "{key}" of this {kind} is not supported. {nearest_names(key, keys)}')
    return json


def by_name(declarations: Iterable[Json], kind: str) -> dict[str, Json]:
    found = {}
    for declaration in declarations:
        if not isinstance(name := known(declaration, kind)["name"], str) or not name:
            raise InputError(f"each {kind} must have a name.")
        if name in found:
            raise InputError(f'the {kind} "{name}" is declared twice.')
        found[name] = declaration
    return found


def flag(json: Json, key: str) -> bool:
    if not isinstance(value := json.get(key, False), bool):
        raise InputError(f'"{key}" must be true or false.')
    return value


def check_dialect(document: Json) -> None:
    """Refuse a version or a feature of JANI that has no meaning here.

    A feature that only adds properties is accepted, since each of those is refused when it is selected.
    """
    if (version := document.get("jani-version", 1)) != 1:
        raise UnsupportedError(f"this is version {version} of JANI, not 1.")
    for feature in document.get("features") or []:
        if feature not in _FEATURES and not feature.endswith("-properties"):
            raise UnsupportedError(f'neither this tool nor Storm\'s builder has the feature "{feature}".')
    known(document, "model")


def is_array(kind: Json) -> bool:
    return isinstance(kind, dict) and kind["kind"] == "array" and bool(known(kind, "array type"))


def base_type(kind: Json) -> str:
    """The type of a variable's or a constant's values: "bool", "int" or "double"."""
    name = kind
    if isinstance(kind, dict):
        name = known(kind, "bounded type")["base"] if kind["kind"] == "bounded" else kind["kind"]
    if name not in _TYPES:
        raise UnsupportedError(f"neither this tool nor Storm's builder takes the type {name}.")
    return _TYPES[name]
