"""Lists such as `N=4,p=0.5`. A name of JANI's can have any spelling: one with `,` or `=` stands in double quotes."""

import re

_ASSIGNMENT = re.compile(r'\s*(?:"(.+)"\s*(?==)|([^=]*))=?(.*)', re.DOTALL)


def assignments_in(text: str) -> list[str]:
    """The items of a list. A comma between the arguments of a function, as in `p=pow(2,-3)`, ends none."""
    items: list[list[str]] = []
    depth = 0
    for part in re.findall(r'(?:"[^"]*"|[^,])+', text):
        if depth > 0:
            items[-1].append(part)
        elif part.strip():
            items.append([part])
        value = part if depth > 0 else name_and_value(part)[1]
        depth = max(0, depth + value.count("(") - value.count(")"))
    return [",".join(parts).strip() for parts in items]


def name_and_value(assignment: str) -> tuple[str, str]:
    """The two sides of `NAME=VALUE`. A part that is missing is empty."""
    match = _ASSIGNMENT.fullmatch(assignment)
    assert match
    return match[1] or match[2].strip(), match[3].strip()


def spelt(name: str) -> str:
    """A name as such a list writes it, in quotes if it needs them."""
    return f'"{name}"' if re.search(r"[,=]|^\s|\s$", name) else name
