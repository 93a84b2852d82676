"""Why a condition comes to hold: by its parts, and by the command of the step that makes it true."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import NONE, Mask, Numbers, States, filled, states_in
from sgps_storm.explain.bounded import occupation
from sgps_storm.explain.conditions import condition_text, negated
from sgps_storm.explain.occupation import Horizon, Listed, Occupation, in_the_long_run, sums_by
from sgps_storm.explain.picture import Breakdown, By
from sgps_storm.explain.subject import Edges, Subject
from sgps_storm.explain.tally import MOST_CHECKS, Tally, is_some, overlapping, shared_out
from sgps_storm.explore.commands import Origin
from sgps_storm.graph.components import find_components, reaching
from sgps_storm.language.syntax import Node, Temporal
from sgps_storm.model.costs import jointly
from sgps_storm.model.rows import row_sums
from sgps_storm.solve.sensitivities import values_for

_MOST_CLAUSES = 3
"""Of a conjunction, so many operands are split in their turn."""
_MOSTLY = 0.9
"""Of a disjunction with a larger share of the time, the stays outside it say more than its parts do."""
_AT_THE_START = "(holds at the start)"


def ends_of(path: Temporal) -> list[Node]:
    """The conditions at which an operator has its verdict. Where both hold, the first counts."""
    left, right = path.operands[0], path.operands[-1]
    until = [right, negated(left)]
    return {"F": [right], "G": [negated(right)], "U": until, "W": until, "R": [negated(right), left]}[path.operator]


def by_endings(subject: Subject, ends: Sequence[Node], horizon: Horizon) -> list[Breakdown]:
    """For each condition, the runs that meet it before the others."""
    masks = list(map(subject.holds, ends))
    ended = np.logical_or.reduce(masks)[subject.states]
    active = ~ended & reaching(find_components(subject.jumps, ~ended), ended)
    masks[1:] = [each & ~masks[0] for each in masks[1:]]
    jumps = subject.jumps
    entering = (row_sums(replace(jumps, weights=jumps.weights * each[subject.states][jumps.targets])) for each in masks)
    visits, found = occupation(subject, active, horizon, entering, are_chances=True), []
    for end, mask in zip(ends, masks, strict=True):
        found += by_entry(subject, end, mask, active, visits, "" if horizon.length is None else " within the bound")
    return found


def by_entry(subject: Subject, end: Node, mask: Mask, active: Mask, visits: Occupation, when: str) -> list[Breakdown]:
    """The runs that go from the `active` states into `mask`, or start there."""
    edges, roots = subject.edges(states_in(active), mask), subject.roots[mask[subject.states[subject.roots]]]
    tally = Tally(visits, edges.sources, np.concatenate((edges.weights, subject.start[roots])))
    title, targets = f"Runs that reach {_enclosed(end)}{when}", np.append(edges.targets, subject.states[roots])
    found = list(_by_parts(subject, title, end, tally, targets))
    before = subject.states[edges.sources]
    last = {name: np.append(~holds[before], [False] * len(roots)) for name, holds in subject.parts(end, "&").items()}
    found += overlapping(title, "last part", tally, {name: each.astype(np.bool_) for name, each in last.items()})
    if named := _by_step(subject, edges, visits):
        by, groups, names, sources = named
        amounts = tally.by(np.append(groups, [len(names)] * len(roots)).astype(np.intp), len(names) + 1)
        found += shared_out(title, by, [*names, _AT_THE_START], amounts, sources=[*sources, ""])
    return found


def at_an_instant(subject: Subject, condition: Node, horizon: Horizon) -> list[Breakdown]:
    """The runs that are in a condition at a time."""
    inside = subject.holds(condition)[subject.states]
    visits = occupation(subject, np.ones_like(inside), horizon, [1.0 * inside, 1.0 * ~inside])
    condition, tally = _telling_side(subject, condition, visits, filled(subject.model.states, 1, subject.exact), inf)
    title = f"Runs that are in {_enclosed(condition)} at that time"
    return list(_by_parts(subject, title, condition, tally, subject.states[tally.states]))


def in_the_long_term(subject: Subject, condition: Node) -> tuple[Any, Any, list[Breakdown]]:
    """The shares of the time in which a condition holds and in which it does not; and the breakdowns of one."""
    visits = in_the_long_run(subject)
    rest, value = sums_by(subject.holds(condition)[subject.states].view(np.uint8), visits.visits * subject.durations, 2)
    condition, tally = _telling_side(subject, condition, visits, subject.durations, _MOSTLY)
    title = f"Time in {_enclosed(condition)}"
    found = list(_by_parts(subject, title, condition, tally, subject.states[tally.states]))
    return value, rest, found + _by_onset(subject, title, subject.holds(condition), visits)


def _by_onset(subject: Subject, title: str, mask: Mask, visits: Listed) -> list[Breakdown]:
    """Each stay in `mask` counts for the step that begins it."""
    inside, recurs = mask[subject.states], visits.visits > 0
    edges = subject.edges(states_in(recurs & ~inside), mask)
    if not (named := _by_step(subject, edges, visits)):
        return []
    _, groups, names, sources = named
    names = names if subject.commands.origins else [f"a change of {name}" for name in names]
    components = find_components(subject.jumps)
    passing = inside & components.in_bottom() & reaching(components, ~inside)
    stays = np.where(passing, subject.durations, filled(1, 0, subject.exact))
    (left,), _ = values_for(find_components(subject.jumps, passing), passing, [stays], subject.context)
    # A policy for the long run has no memory, so a state of the model occurs once.
    own = np.full(subject.whole.states, NONE)
    own[subject.states] = np.arange(len(subject.states))
    counts = visits.sums(edges.sources, edges.weights, groups, len(names))
    times = visits.sums(edges.sources, edges.weights * left[own[edges.targets]], groups, len(names))
    endless = (visits.visits * subject.durations * (inside & ~passing)).sum()
    return shared_out(title, "onset", [*names, "(holds for ever)"], [*times, endless], [*counts, 0], [*sources, ""])


def _telling_side(
    subject: Subject, condition: Node, visits: Occupation, values: Numbers, most: float
) -> tuple[Node, Tally]:
    """A condition or its negation: the rarer one, unless that never holds.

    If only the condition is a disjunction, it is taken up to a share of `most`.
    """
    inside = subject.holds(condition)[subject.states]
    own, other = (Tally(visits, states_in(mask), values[mask]) for mask in (inside, ~inside))
    splits = [len(subject.splitter.parts(each, "|")) > 1 for each in (condition, negated(condition))]
    is_own = 2 * own.total <= 1 or (splits == [True, False] and own.total <= most)
    sides = [(condition, own), (negated(condition), other)][:: 1 if is_own else -1]
    return sides[not is_some(sides[0][1].total)]


def _by_parts(subject: Subject, title: str, condition: Node, tally: Tally, states: States) -> Iterator[Breakdown]:
    """By the operands of a disjunction, or of each disjunction in a conjunction. `states` has that of each item."""
    clauses = subject.splitter.clauses(condition)
    for clause in clauses[:_MOST_CLAUSES]:
        masks = {name: mask[states] for name, mask in subject.parts(clause, "|").items()}
        for found in overlapping(title, "part", tally, masks):
            yield found if clause is condition else replace(found, of=_enclosed(clause))
    if not (clauses or subject.space):
        # A model that came built has forgotten what its labels are made of.
        yield from by_label(subject, title, tally, states)


def by_label(subject: Subject, title: str, tally: Tally, states: States) -> list[Breakdown]:
    """By the labels that hold for some items and not for all."""
    masks = {name: own for name, mask in subject.labels.items() if (own := mask[states]).any() and not own.all()}
    return overlapping(title, "label", tally, masks) if tally.occupation.is_listed else []


def _by_step(
    subject: Subject, edges: Edges, visits: Occupation
) -> tuple[By, NDArray[Any], list[str], list[str]] | None:
    """A group for each edge, with the name and the source line of each group. None if the model names nothing."""
    if origins := subject.commands.origins:
        used, groups = np.unique(edges.origins, return_inverse=True)
        own = [origins[number] for number in used.tolist()]
        if not visits.is_listed and len(own) > MOST_CHECKS:
            own = [Origin(each.action, "" if each.action else each.place.partition(",")[0]) for each in own]
        lines = {command_name(each): each.text for each in own}
        places = {name: place for place, name in enumerate(lines)}
        groups = np.array([places[command_name(each)] for each in own], dtype=np.intp)[groups]
        return "last command", groups, list(lines), list(lines.values())
    if not (subject.has_variables and len(edges.sources)):
        return None
    variables, before = subject.whole.variables, subject.states[edges.sources]
    rows, changes = jointly([(column[before] != column[edges.targets]).view(np.uint8) for column in variables.values()])
    names = [", ".join(name for name, differs in zip(variables, row, strict=True) if differs) for row in rows.tolist()]
    if not visits.is_listed and len(names) > MOST_CHECKS:
        return None
    return "last change", changes, [name or "(none)" for name in names], [""] * len(names)


def command_name(origin: Origin) -> str:
    if origin.action is None:
        return "(deadlock)"
    return " ".join(filter(None, [origin.action and f"[{origin.action}]", origin.place])) or "[]"


def _enclosed(condition: Node) -> str:
    return f"({text})" if " " in (text := condition_text(condition)) else text
