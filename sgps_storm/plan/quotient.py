"""The planner's rules for the quotient that decision diagrams give: when it is sought, and at what cost."""

from typing import NamedTuple

from sgps_storm.base.options import Options
from sgps_storm.language import walk
from sgps_storm.language.syntax import Filter, Label, Node
from sgps_storm.plan.facts import Facts
from sgps_storm.plan.merging import OF_CLASSES
from sgps_storm.plan.query import QUERIES, classify
from sgps_storm.plan.table import CHAINS, MDPS, ON_QUOTIENT

MANY_INITIAL_STATES = 1 << 20
"""With more, the quotient is sought before they are listed."""


class Budget(NamedTuple):
    """In steps, each of which takes about as long as exploring and solving one transition."""

    least: float
    most: float
    per_state: float
    """Between those, it grows by so much for each state that the diagrams meet, which exploring would have to visit."""


FOR_INITIAL_STATES = Budget(1 << 19, 1 << 26, 1 / 16)


def budget_beside(transitions: int, share: float, *, in_slices: bool) -> Budget:
    """What may have been spent by the time that an exploration has so many transitions.

    If that merges states, it visits at most `share` of those that the diagrams meet, and often far fewer.
    """
    if in_slices:
        # Slices take next to no memory however long they run, so the diagrams must not keep pace with them.
        transitions = min(transitions, (1 << 24) + transitions // 64)
    # Where the states are countless, other rivals may be the ones that finish, so the diagrams must not starve them.
    most = min(500_000 + 8 * share**2 * transitions, 8_000_000 + transitions / 4)
    return Budget(200_000 + transitions / 32, most, share / 16)


def of_initial_blocks(formula: Node, facts: Facts, options: Options) -> Node | None:
    """What a quotient must keep for the summary of a formula, if the blocks of the initial states can give that."""
    traits = facts.traits
    if not (options.merging and options.strategy == "auto" and traits.is_program):
        return None
    if traits.kind not in CHAINS + MDPS or traits.storm_builds or facts.shows_states:
        return None
    if isinstance(formula, Filter) and formula.operator in (*OF_CLASSES, "range") and formula.states == Label("init"):
        formula = formula.operand
    parts = list(walk(formula))
    is_kept = all(classify(part, traits).kind in ON_QUOTIENT for part in parts if isinstance(part, QUERIES))
    return formula if is_kept and not any(isinstance(part, Filter) for part in parts) else None
