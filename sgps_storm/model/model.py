"""A Markov chain, a Markov decision process or a Markov automaton, as arrays."""

from collections.abc import Callable, Mapping
from dataclasses import field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import Mask, Matrix, Numbers, States, lengths_of
from sgps_storm.base.records import record
from sgps_storm.model.actions import Actions

if TYPE_CHECKING:
    from sgps_storm.model.costs import Costs

Kind = Literal["dtmc", "ctmc", "mdp", "ma"]

NO_REWARD_ORDER = "The reward structures are in no order."
"""The comment by which a file that we write says that its reward structures have no order."""


def kind_of(has_choices: bool, is_continuous: bool) -> Kind:
    if has_choices:
        return "ma" if is_continuous else "mdp"
    return "ctmc" if is_continuous else "dtmc"


@record
class Model(Matrix):
    """A model with its labels, rewards and variables. An MDP has `choices`, a CTMC `exit_rates`, and an automaton both.

    Every state has a row, every row has an edge, every weight is positive, and every row sums to 1.

    Whoever makes a model from outside data calls `validation.validated`. The mappings may be filled on first use.
    """

    kind: Kind = field(kw_only=True)
    initial: States
    labels: Mapping[str, Mask] = field(default_factory=dict)
    exit_rates: Numbers | None = None
    """In continuous time, the exit rate of each state. The weights are then the probabilities of the jumps.

    In a Markov automaton it is 0 where no time passes, and any other state has just one row.
    """
    state_rewards: Mapping[str, Numbers] = field(default_factory=dict)
    """By name, the reward of each state: earned for each step, or for each unit of time, that is spent there."""
    action_rewards: Mapping[str, Numbers] = field(default_factory=dict)
    """By name, the reward of each row: earned, on average, each time that it is taken."""
    variables: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    actions: Actions | None = None
    warnings: tuple[str, ...] = ()
    """What was mended on the way in, such as deadlocks, for the user to see."""
    has_reward_order: Callable[[], bool] = lambda: True
    """Whether the reward structures come in their author's order, which `R` and `R{2}` count in. Asked on first use."""
    state_costs: Mapping[str, "Costs"] = field(default_factory=dict)
    """By name, the exact reward of each state, where more is known than `state_rewards` says."""
    edge_costs: Mapping[str, "Costs"] = field(default_factory=dict)
    """By name, the exact reward of each edge, where more is known than the means in `action_rewards` say."""
    balanced: Mapping[str, Mask] = field(default_factory=dict)
    """By name, the rows whose reward is just the opposite of their state's, where more is known than doubles say."""

    def __post_init__(self) -> None:
        assert self.kind == kind_of(self.choices is not None, self.exit_rates is not None), (
            "the arrays fit another kind"
        )

    @property
    def reward_names(self) -> list[str]:
        return list(dict.fromkeys([*self.state_rewards, *self.action_rewards]))

    @property
    def lacks_reward_order(self) -> bool:
        """Whether there are several reward structures, of which none is known to be the first."""
        return len(self.reward_names) > 1 and not self.has_reward_order()

    def row_actions(self) -> tuple[list[str], States]:
        """The names of the actions, and the number among those of each row's. They are empty if none is known."""
        if not self.actions:
            return [""], np.zeros(self.rows, dtype=np.uint32)
        return list(self.actions.names), self.actions.numbers[self.offsets[:-1]]

    def rates(self) -> Numbers:
        """The weights, on a CTMC as rates."""
        if self.exit_rates is None or self.choices is not None:
            return self.weights
        rates: Numbers = np.repeat(self.exit_rates, lengths_of(self.offsets))
        rates *= self.weights
        return rates
