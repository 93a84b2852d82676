"""The words that every format uses."""

from itertools import groupby, pairwise
from typing import NamedTuple

from sgps_storm.explain.numbers import Figure, amount
from sgps_storm.explain.picture import Breakdown, By, Cause, Edge, Node, Outcome, PathStep, Picture, Portion, Values
from sgps_storm.formats.showing import counted

_FEW_VARIABLES = 8
_MOST_IN_A_ROW = 3
_MOST_FACTS = 6
_LONGEST_FORMULA = 60
_MOST_PARTS, _LONGEST_PART = 8, 70
_BY: dict[By, str] = {
    "part": "the part of {} that holds",
    "last part": "the part that the last step makes true",
    "last command": "the command of the last step",
    "last change": "the variables that change in the last step",
    "onset": "the step that begins each stay",
    "item": "item",
    "action": "action",
    "label": "the labels that hold",
    "variable": "the value of {}",
}
_ALL_BY: dict[By, str] = {
    "part": "only by",
    "last part": "the last part to hold is always",
    "last command": "the last step is always",
    "last change": "the last step always changes",
    "onset": "each stay begins with",
    "item": "all from",
    "action": "all from",
}
_RUNS = {"satisfied": "satisfying run", "violated": "violating run"}


def printable(text: str) -> str:
    """The text with its control characters escaped. They would break XML and could steer a terminal."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def assignments(values: Values) -> list[str]:
    return [
        printable(_truth(name, value) if isinstance(value, bool) else f"{name}={value}")
        for name, value in values.items()
    ]


def _truth(name: str, holds: bool) -> str:
    if holds:
        return name
    return (
        f"!{name}" if name.isidentifier() else name[1:] if name[1:].isidentifier() and name[0] == "!" else f"!({name})"
    )


def state_words(state: int, values: Values) -> list[str]:
    return assignments(values) or [f"state {state}"]


def step_words(step: PathStep, has_variables: bool) -> list[str]:
    change = ["(no change)"] if has_variables and not step.changes else state_words(step.state, step.changes)
    return [f"[{printable(step.action)}]", *change] if step.action else change


def run_name(outcome: Outcome) -> str:
    return f"Most probable {_RUNS[outcome]}"


def outcome_name(picture: Picture, outcome: Outcome) -> str:
    formula, holds = printable(picture.formula), outcome == "satisfied"
    if len(formula) > _LONGEST_FORMULA:
        return "the formula holds" if holds else "the formula does not hold"
    return formula if holds else f"not ({formula})"


def headline(picture: Picture) -> str:
    values = dict.fromkeys(node.probability.text for node in picture.nodes if node.initial)
    if not values or picture.quantity != "probability":
        values = {picture.value.text if picture.value else "not finite": None}
    size = f"{counted(len(picture.nodes), 'state')} drawn for a model of" if picture.nodes else "states in the model:"
    return f"{picture.quantity} {', '.join(values)}; {size} {picture.model_states:,}"


class Bar(NamedTuple):
    """A line of a breakdown."""

    share: float
    percent: str
    amount: str
    name: str
    remark: str


def tables(picture: Picture) -> list[Breakdown]:
    """The breakdowns that split something."""
    return [each for each in picture.breakdowns if _splits(each)]


def findings(picture: Picture) -> list[str]:
    """A sentence for each breakdown in which one part has all, if that is news."""
    found = []
    for each in picture.breakdowns:
        if not _splits(each) and len(each.parts) == 1 and each.by in _ALL_BY:
            remark = _remark(part := each.parts[0], each)
            found.append(f"{_titled(each)}: {_ALL_BY[each.by]} {_cut(part.name)}" + f"  {remark}" * bool(remark))
    return found


def _splits(breakdown: Breakdown) -> bool:
    return any(part.share.text != "1" for part in breakdown.parts)


def _titled(breakdown: Breakdown) -> str:
    return f"{_cut(breakdown.subject)} ({breakdown.total.text})"


def heading(breakdown: Breakdown) -> str:
    by = _BY[breakdown.by].format(_cut(breakdown.of) or "the condition")
    return f"{_titled(breakdown)}, by {by}" + "; these overlap" * breakdown.overlaps


def rows(breakdown: Breakdown) -> list[Bar]:
    """The largest parts, and a line for the others."""
    parts = breakdown.parts
    shown = parts if len(parts) <= _MOST_PARTS else parts[: _MOST_PARTS - 1]
    found = [
        Bar(part.share.value, _percent(part.share), part.amount.text, _cut(part.name), _remark(part, breakdown))
        for part in shown
    ]
    if others := parts[len(shown) :]:
        share = others[0].share.value if breakdown.overlaps else sum(part.share.value for part in others)
        name = f"({len(others):,} others{', each at most' * breakdown.overlaps})"
        found.append(Bar(share, _percent(amount(share)), "", name, ""))
    return found


def _remark(part: Portion, breakdown: Breakdown) -> str:
    alone = f"alone {_percent(part.alone)}" if part.alone else ""
    count = "" if not part.count else "once" if part.count.text == "1" else f"{part.count.text} times"
    count += f" per {breakdown.per}" * bool(count and breakdown.per)
    return "; ".join(filter(None, [alone, count, _cut(part.source)]))


def _cut(text: str) -> str:
    text = printable(" ".join(text.split()))
    return text if len(text) <= _LONGEST_PART else text[: _LONGEST_PART - 1] + "…"


def causes(picture: Picture) -> list[str]:
    """A sentence for each cause that says more than the formula does, those of the rarer outcome first."""
    chances = [node.probability.value for node in picture.nodes if node.initial]
    order: list[Outcome] = ["violated", "satisfied"] if 2 * sum(chances) > len(chances) else ["satisfied", "violated"]
    found = ((cause, outcome) for outcome in order for cause in picture.causes.get(outcome, []))
    return [_cause(cause, outcome) for cause, outcome in found if not cause.is_obvious]


def _cause(cause: Cause, outcome: Outcome) -> str:
    labels, values = assignments(dict(cause.labels)), assignments(cause.variables)
    # An atom such as `x = 0` only repeats its variable.
    labels = [label for label in labels if label.replace(" ", "") not in values]
    parts = [_some(labels, ", "), _some(values, " ")]
    amount = f" (probability {cause.probability.text})" if cause.probability else ""
    return f"{_percent(cause.share)} of {_RUNS[outcome]}s: {', with '.join(filter(None, parts))}{amount}"


def _some(words: list[str], separator: str) -> str:
    return separator.join(words[:_MOST_FACTS] + ["…"] * (len(words) > _MOST_FACTS))


def _percent(share: Figure) -> str:
    """A share as a percentage, which is 100% only for all runs."""
    if share.value > 0.999 and share.text != "1":
        return "over 99.9%"
    return f"{100 * share.value:.3g}%"


def edge_lines(picture: Picture, edge: Edge) -> list[str]:
    """The caption of an edge: the actions of its likeliest path, and the labels that change on it."""
    runs = [(name, len(list(steps))) for name, steps in groupby(step.action for step in edge.path.steps) if name]
    actions = [f"[{printable(name)}]" + f"\N{MULTIPLICATION SIGN}{count}" * (count > 1) for name, count in runs]
    source, target = picture.nodes[edge.source], picture.nodes[edge.target]
    changes = []
    for before, after in pairwise([source.labels, *edge.letters]):
        # That a label ends is news only where it settles the outcome.
        change: Values = {name: True for name in after if name not in before}
        change = change or {
            name: False for name in before if name not in after and target.outcome and edge.moves_automaton
        }
        changes += [", ".join(assignments(change))] * bool(change)
    return [line for line in (" ".join(_ends(actions)), "; ".join(_ends(changes))) if line]


def _ends(words: list[str]) -> list[str]:
    return words if len(words) <= _MOST_IN_A_ROW else [*words[: _MOST_IN_A_ROW - 1], "…", words[-1]]


class Names:
    """Names each node by what tells it from the others."""

    def __init__(self, picture: Picture, automaton: bool) -> None:
        valued = [node.variables for node in picture.nodes if node.variables]
        self._picture, self._first = picture, valued[0] if valued else {}
        varying = [name for name, value in self._first.items() if any(other[name] != value for other in valued)]
        self._shown = varying or list(self._first)
        self._relative = len(varying) > _FEW_VARIABLES
        states = [node.state for node in picture.nodes if node.kind == "state"]
        self._with_automaton = automaton or len(set(states)) < len(states)
        self.notes = [printable(note) for note in picture.notes]
        if self._relative:
            self.notes.append("A state shows only the variables in which it differs from the first.")
        elif len(self._shown) < len(self._first):
            self.notes.append("Variables that are the same in all drawn states are left out.")

    def of(self, node: Node) -> list[str]:
        if node.state is None or (node.kind == "sink" and not node.variables):
            return ["start"] if node.kind == "start" else []
        values = {name: node.variables[name] for name in self._shown}
        if self._relative and node.variables != self._first:
            values = {name: value for name, value in values.items() if value != self._first[name]}
        return state_words(node.state, values)

    def status(self, node: Node) -> str:
        """The outcome, or the probability."""
        if node.kind == "sink" and node.outcome:
            return outcome_name(self._picture, node.outcome)
        value = f"R = {node.reward.text}" if node.reward else f"P = {node.probability.text}"
        return f"q{node.automaton_state} · " * self._with_automaton + value
