"""What a check did, and how long it took."""

from dataclasses import dataclass, field


@dataclass(kw_only=True)
class Stats:
    """The sizes and times of a check.

    If a property has several probabilities, the sizes are those of the last and the times are those of all.
    """

    states: int
    """The number of states of the model. `transitions` is the model's too."""
    transitions: int
    strategy: str
    erased_states: int = 0
    """Model states that shortcutting took out. Under `auto`, all that the product for Storm no longer has."""
    frontier_states: int = 0
    """States that were found but left unexplored, as they could not matter. If any, `states` counts only a part."""
    automaton_states: int = 0
    product_states: int = 0
    """The number of states of the product that Storm gets. `product_transitions` is that product's too."""
    product_transitions: int = 0
    delegated: str | None = None
    """Why the property, or a part of it, went to Storm unchanged."""
    undecided: bool = False
    """Whether the answer is a guess at what neither its bounds nor exact arithmetic could settle."""
    builder: str | None = None
    """Who built the model from its program: "sgps-storm" or "storm". None if it came built."""
    builder_reason: str | None = None
    """Why Storm built the model, if it did."""
    merged: tuple[str, ...] = ()
    """The symmetries and the forgotten variables by which states were merged. `states` then counts representatives."""
    seconds: dict[str, float] = field(default_factory=dict)
    """The time of each phase.

    They are build, parse, quotient, extract, translate, shortcut, product, erase, bisimulation, hand_back and check.
    """
