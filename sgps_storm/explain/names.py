"""The user's own names for the parts of a property."""

import re
from collections.abc import Mapping
from contextlib import suppress

from sgps_storm.base.errors import SgpsError
from sgps_storm.language import parse_expression, rebuild, to_text
from sgps_storm.language.syntax import Constant, Label, Node


def with_label_names(formula: Node, definitions: Mapping[str, Node]) -> Node:
    """`formula` with the name of each defined label back in place of its definition."""
    labels = {node: Label(name) for name, node in definitions.items() if not isinstance(node, Constant)}

    def named(node: Node) -> Node:
        if node in labels:
            return labels[node]
        if isinstance(node, Label) and _is_expression(node):
            with suppress(SgpsError):
                inner = parse_expression(node.name)
                return node if named(inner) == inner else named(inner)
        return rebuild(node, named)

    return named(formula) if labels else formula


def formula_text(node: Node) -> str:
    """A formula as text, without quotes and without the brackets that say nothing."""
    if isinstance(node, Label):
        return node.name[1:-1] if _is_expression(node) else node.name
    return re.sub(r"(?<!\w)\((!\w+)\)", r"\1", to_text(node).replace('"', ""))


def _is_expression(label: Label) -> bool:
    """Whether a label is that of an expression, which Storm names by its text in brackets."""
    return label.name.startswith("(") and label.name.endswith(")")
