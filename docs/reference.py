"""Writes reference.md from the docstrings of the public names. `make reference` runs it."""

import ast
import inspect
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import sgps_storm
from sgps_storm.explain.explanation import Explanation
from sgps_storm.policies import RandomisedPolicy

PAGE = Path(__file__).with_suffix(".md")
HEAD = """# Python reference

<!-- Written by `make reference`. Edit the docstrings, not this page. -->

The names in `sgps_storm.__all__` and the members below are the public interface, which later releases keep working. The
submodules are not. [Python](python.md) shows them in use.
"""
RETURNED = {"Explanation": Explanation, "RandomisedPolicy": RandomisedPolicy}
"""Classes that users get but never import."""
INTERNAL = {"exceeded", "exit_status", "is_located", "lines", "reworded", "with_bounds"}
"""Members that only the package itself uses."""
WIDTH = 116


def page() -> str:
    """The whole text. Raises `ValueError` if a public name or member has no docstring."""
    things = {name: getattr(sgps_storm, name) for name in sgps_storm.__all__} | RETURNED
    groups: dict[str, list[str]] = {"Functions": [], "Classes": [], "Errors and warnings": []}
    for name, thing in sorted(things.items()):
        groups[list(groups)[isinstance(thing, type) and 1 + issubclass(thing, Exception)]].append(name)
    parts = [HEAD, *(f"- {title}: {', '.join(map(_link, names))}" for title, names in groups.items())]
    for title, names in groups.items():
        parts.append(f"\n## {title}")
        for name in names:
            thing = things[name]
            parts.append(f"\n### {name}\n\n" + (_class(thing) if isinstance(thing, type) else _function(name, thing)))
    return "\n".join(parts) + "\n"


def _link(name: str) -> str:
    return f"[`{name}`](#{name.lower()}{'-1' * (name == 'Explanation')})"


def _function(name: str, function: Any) -> str:
    lines = [f"    {name}("]
    for argument in _arguments(function):
        if len(lines[-1]) + len(argument) > WIDTH:
            lines.append(" " * len(f"    {name}("))
        lines[-1] += f"{argument}, "
    call = "\n".join(map(str.rstrip, lines)).removesuffix(",") + ")"
    return f"{call}\n\n{_text(name, inspect.getdoc(function))}"


def _class(cls: type) -> str:
    tree = ast.parse(inspect.getsource(cls)).body[0]
    assert isinstance(tree, ast.ClassDef)
    text = _text(cls.__name__, ast.get_docstring(tree))
    if issubclass(cls, Exception):
        text += f"\n\nSubclass of {' and '.join(f'`{base.__name__}`' for base in cls.__bases__)}."
    items = [
        f"- `{name}{_suffix(cls, name)}`: " + re.sub(r"\n(?=.)", "\n  ", _text(f"{cls.__name__}.{name}", doc))
        for name, doc in _members(tree.body)
        if not name.startswith("_") and name not in INTERNAL
    ]
    return "\n\n".join(filter(None, [text, "\n".join(items)]))


def _members(body: list[ast.stmt]) -> Iterator[tuple[str, str | None]]:
    """The methods, properties and attributes of a class, each with its docstring."""
    for node, after in pairwise([*body, ast.Pass()]):
        match after:
            case ast.Expr(ast.Constant(str(text))):
                doc = inspect.cleandoc(text)
            case _:
                doc = None
        match node:
            case ast.FunctionDef(name="__init__"):
                yield from (member for member in _members(node.body) if member[1])
            case ast.FunctionDef():
                yield node.name, ast.get_docstring(node)
            case ast.AnnAssign(target=target) | ast.Assign(targets=[target]):
                yield ast.unparse(target).removeprefix("self."), doc


def _suffix(cls: type, name: str) -> str:
    """The arguments of a method, or the default of a limit."""
    member = getattr(cls, name, None)
    if callable(member):
        return f"({', '.join(_arguments(member)[1:])})"
    return f"={member:_}" if cls is sgps_storm.Limits else ""


def _arguments(function: Any) -> list[str]:
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))[1:-1].replace("'", '"').split(", ")


def _text(name: str, doc: str | None) -> str:
    if not doc:
        raise ValueError(f"{name} is public, and has no docstring.")
    doc = re.sub(r"^:param (\w+):", r"- `\1`:", doc, flags=re.MULTILINE)
    return re.sub(r"^:raises (\w+):", r"- Raises `\1`", doc, flags=re.MULTILINE)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
