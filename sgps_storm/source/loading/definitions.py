"""Checks the constants, formulas and labels of a property file against the model, as PRISM does."""

from collections.abc import Mapping

from sgps_storm.base.errors import InputError, SgpsError
from sgps_storm.language import PropertyFile, constant_value, has_names, is_expression, substitute, to_text, walk
from sgps_storm.language.syntax import Constant, Name
from sgps_storm.source.loading.constants import Value, has_type
from sgps_storm.source.source import Source


def check_definitions(file: PropertyFile, source: Source, values: Mapping[str, Value]) -> None:
    """Refuses a name that the model has too, and a constant that varies or is not of its type."""
    for name in file.labels:
        if name in ("init", "deadlock") or name in source.label_names:
            raise InputError(f'In {file.origin}: the label "{name}" is defined, but the model has that label already.')
    taken = source.names() if file.constants or file.formulas else ()
    for kind, names in (("constant", file.constants), ("formula", file.formulas)):
        for name in (name for name in names if name in taken):
            raise InputError(
                f"In {file.origin}: the {kind} {name} is defined, but the model has that name already. "
                "Rename it. To give a constant of the model a value, use --constants."
            )
    known = file.formulas | {name: each.value for name, each in file.constants.items() if each.value is not None}
    known |= {name: Constant(value) for name, value in values.items()}
    for name, constant in file.constants.items():
        try:
            node = source.resolve(substitute(Name(name), known, {}, file.limits), file.limits)
            value = constant_value(node) if is_expression(node) and not has_names(node) else None
        except SgpsError:
            continue  # The properties that use it report this.
        if not is_expression(node) or any(isinstance(part, Name) and part.name in taken for part in walk(node)):
            raise InputError(f"In {file.origin}: the constant {name} depends on the state. Make it a formula.")
        if value is not None and name not in values and not has_type(value, constant.type):
            wrong = f"has the type {constant.type}, but the value {to_text(Constant(value))}"
            raise InputError(f"In {file.origin}: the constant {name} {wrong}.")
