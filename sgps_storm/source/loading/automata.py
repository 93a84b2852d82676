"""Automata in Spot's languages as parts of a property: from `--ltl`, from `--hoa`, or from `HOA: { "file" }`."""

import os
from collections.abc import Callable
from typing import Literal

from sgps_storm.base.errors import InputError
from sgps_storm.base.limits import Limits
from sgps_storm.formats.files import read_text
from sgps_storm.language import rebuild
from sgps_storm.language.syntax import AutomatonFile, Label, Node, Omega


def omega(language: Literal["ltl", "hoa"], source: str, proposition: Callable[[str], Node], limits: Limits) -> Omega:
    """`source` is a formula, or the name of an automaton's file."""
    from sgps_storm.automaton.omega import propositions

    text = source if language == "ltl" else read_text(source)
    try:
        names = propositions(language, text, limits)
    except InputError as error:
        raise InputError(f"{source}: {error}" if language == "hoa" else str(error)) from None
    return Omega(language, text, names, tuple(map(proposition, names)))


def with_automata(node: Node, folders: dict[str, str], limits: Limits) -> Node:
    """`node` with each `HOA: {...}` read. `folders` gives "$PROPERTY_DIR" and "$MODEL_DIR" for its path."""
    node = rebuild(node, lambda child: with_automata(child, folders, limits))
    if not isinstance(node, AutomatonFile):
        return node
    path = node.path
    for variable, folder in folders.items():
        path = path.replace(variable, folder)
    beside = os.path.join(folders["$PROPERTY_DIR"], path)
    given = dict(zip(node.propositions, node.operands, strict=True))
    return omega("hoa", beside if os.path.exists(beside) else path, lambda name: given.get(name, Label(name)), limits)
