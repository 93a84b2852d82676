"""What a check did, and how long it took."""

from dataclasses import dataclass, field


@dataclass(kw_only=True)
class Stats:
    """The sizes and times of a check: the `stats` of a result or a reduction, and the key "stats" of `--json`.

    If a property has several probabilities, the sizes are those of the last and the times are those of all.
    """

    states: int
    """The number of the model's states, as far as it was explored. If states were merged, of their representatives."""
    transitions: int
    """The number of transitions of those states."""
    strategy: str
    """The strategy that was asked for."""
    erased_states: int = 0
    """Model states that were eliminated. Under `auto`, all that the product for Storm no longer has."""
    frontier_states: int = 0
    """States that were found but left unexplored, as they could not matter. If any, `states` counts only a part."""
    automaton_states: int = 0
    """The number of states of the formula's automaton."""
    product_states: int = 0
    """The number of states of the product. If Storm gets a product, or one is written, of that."""
    product_transitions: int = 0
    """The number of transitions of the same product."""
    delegated: str | None = None
    """Why the property, or a part of it, went to Storm unchanged. None if nothing did."""
    undecided: bool = False
    """Whether the answer is a guess at what neither its bounds nor exact arithmetic could settle."""
    builder: str | None = None
    """Who built the model from its program: "sgps-storm" or "storm". None if it came built."""
    builder_reason: str | None = None
    """Why Storm built the model, if it did."""
    merged: tuple[str, ...] = ()
    """What has merged states, such as symmetries and dead variables, in the model's names. Empty if nothing has."""
    seconds: dict[str, float] = field(default_factory=dict)
    """The time of each phase, by name.

    They are parse, build, quotient, extract, translate, shortcut, product, erase, bisimulation, hand_back, check,
    settle and write.
    """
