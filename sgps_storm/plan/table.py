"""Which method serves which goal, for which kind of query, on which type of model. Earlier rows are tried first."""

from collections.abc import Collection
from typing import NamedTuple

from sgps_storm.base.options import STRATEGIES
from sgps_storm.plan.facts import Goal
from sgps_storm.plan.query import Kind


class Row(NamedTuple):
    method: str
    """A file in `check/methods/`."""
    kinds: Collection[Kind]
    models: Collection[str]
    goals: Collection[Goal]
    strategies: Collection[str] = STRATEGIES
    streams: bool = False
    """Whether it works while a program is explored, and forgets the states that it has passed."""


VALUE, REDUCE, POLICY, DERIVE, EXPLAIN = Goal
CHAINS, MDPS = ("dtmc", "ctmc"), ("mdp",)
AUTOMATA = ("ma",)
DISCRETE = ("dtmc", "mdp")
AUTO, PAPER = STRATEGIES[:1], STRATEGIES[1:]

_PROBABILITIES = (Kind.PROBABILITY, Kind.STEP_PROBABILITY)
_REWARDS = (Kind.REWARD_UNTIL, Kind.TOTAL_REWARD)
_STEPPED = (Kind.STEP_PROBABILITY, Kind.STEP_REWARD, Kind.DISCOUNTED_STEP_REWARD)
_DISCOUNTED = (Kind.DISCOUNTED_REWARD, Kind.DISCOUNTED_STEP_REWARD)
_TIMED = (Kind.TIME_PROBABILITY, Kind.TIME_REWARD)

TABLE = (
    Row("slices",      [Kind.PROBABILITY, Kind.REWARD_UNTIL],  CHAINS,        [VALUE],                 AUTO, True),
    Row("paper",       _PROBABILITIES,                         CHAINS,        [VALUE, REDUCE],         PAPER),
    Row("shortcuts",   _PROBABILITIES,                         MDPS,          [VALUE, REDUCE],         PAPER),
    Row("steps",       [Kind.STEP_PROBABILITY],                CHAINS + MDPS, [VALUE],                 AUTO),
    Row("steps",       [Kind.STEP_PROBABILITY],                MDPS,          [REDUCE],                AUTO),
    Row("steps",       [Kind.STEP_REWARD],                     CHAINS + MDPS, [VALUE]),
    Row("steps",       [Kind.STEP_REWARD],                     CHAINS + MDPS, [REDUCE],                AUTO),
    Row("steps",       [Kind.DISCOUNTED_STEP_REWARD],          DISCRETE,      [VALUE]),
    Row("steps",       [Kind.DISCOUNTED_STEP_REWARD],          DISCRETE,      [REDUCE],                AUTO),
    Row("steps",       _STEPPED,                               MDPS,          [POLICY]),
    Row("reach",       [Kind.PROBABILITY],                     CHAINS,        [VALUE],                 AUTO),
    Row("reach",       _PROBABILITIES,                         CHAINS,        [REDUCE],                AUTO),
    Row("reach",       _PROBABILITIES,                         CHAINS,        [DERIVE, EXPLAIN]),
    Row("reward",      _REWARDS,                               CHAINS,        [VALUE]),
    Row("reward",      _REWARDS,                               CHAINS,        [REDUCE],                AUTO),
    Row("reward",      [*_REWARDS, Kind.STEP_REWARD],          CHAINS,        [DERIVE]),
    Row("long_run",    [Kind.LONG_RUN],                        CHAINS,        [VALUE, DERIVE]),
    Row("long_run",    [Kind.LONG_RUN],                        CHAINS,        [REDUCE],                AUTO),
    Row("mean_payoff", [Kind.LONG_RUN],                        MDPS,          [VALUE, POLICY]),
    Row("mean_payoff", [Kind.LONG_RUN],                        MDPS,          [REDUCE],                AUTO),
    Row("optimum",     [Kind.PROBABILITY],                     MDPS,          [VALUE, REDUCE],         AUTO),
    Row("optimum",     _REWARDS,                               MDPS,          [VALUE]),
    Row("optimum",     _REWARDS,                               MDPS,          [REDUCE],                AUTO),
    Row("optimum",     [*_PROBABILITIES, Kind.REWARD_UNTIL],   MDPS,          [DERIVE, EXPLAIN]),
    Row("optimum",     [Kind.TOTAL_REWARD, Kind.STEP_REWARD],  MDPS,          [DERIVE]),
    Row("optimum",     [Kind.PROBABILITY, *_REWARDS],          MDPS,          [POLICY]),
    Row("discounted",  [Kind.DISCOUNTED_REWARD],               DISCRETE,      [VALUE]),
    Row("discounted",  [Kind.DISCOUNTED_REWARD],               DISCRETE,      [REDUCE],                AUTO),
    Row("discounted",  [Kind.DISCOUNTED_REWARD],               MDPS,          [POLICY]),
    Row("discounted",  _DISCOUNTED,                            ["dtmc"],      [DERIVE]),
    Row("uniformised", _TIMED,                                 ["ctmc"],      [VALUE]),
    Row("uniformised", _TIMED,                                 ["ctmc"],      [REDUCE],                AUTO),
    Row("levels",      [Kind.COST_BOUNDED],                    DISCRETE,      [VALUE]),
    Row("unfolding",   [Kind.COST_BOUNDED],                    DISCRETE,      [VALUE]),
    Row("unfolding",   [Kind.COST_BOUNDED],                    DISCRETE,      [REDUCE],                AUTO),
    Row("unfolding",   [Kind.COST_BOUNDED],                    MDPS,          [POLICY]),
    Row("time_change", [Kind.COST_BOUNDED, Kind.COST_QUANTILE], ["ctmc"],     [VALUE]),
    Row("time_change", [Kind.COST_BOUNDED],                    ["ctmc"],      [REDUCE],                AUTO),
    Row("first_level", [Kind.COST_QUANTILE],                   DISCRETE,      [VALUE]),
    Row("first_level", [Kind.STEP_QUANTILE],                   CHAINS + MDPS, [VALUE]),
    Row("time_slopes", _TIMED,                                 ["ctmc"],      [DERIVE]),
    Row("time_quantile", [Kind.TIME_QUANTILE],                 ["ctmc"],      [VALUE]),
    Row("conditional", [Kind.CONDITIONAL_PROBABILITY],         CHAINS,        [VALUE]),
    Row("restart",     [Kind.CONDITIONAL_PROBABILITY],         MDPS,          [VALUE, POLICY]),
    Row("restart",     [Kind.CONDITIONAL_PROBABILITY],         MDPS,          [REDUCE],                AUTO),
    Row("unfolding",   [Kind.COST_MULTI],                      MDPS,          [VALUE]),
    Row("multi",       [Kind.MULTI],                           MDPS,          [VALUE, POLICY]),
    Row("multi",       [Kind.MULTI],                           AUTOMATA,      [VALUE, POLICY]),
    Row("quantified",  [Kind.QUANTIFIED],                      CHAINS + MDPS, [VALUE]),
    Row("quantified",  [Kind.QUANTIFIED],                      AUTOMATA,      [VALUE]),
    Row("optimum",     [Kind.PROBABILITY, *_REWARDS],          AUTOMATA,      [VALUE, REDUCE, POLICY]),
    Row("steps",       [Kind.STEP_PROBABILITY, Kind.STEP_REWARD], AUTOMATA,   [VALUE]),
    Row("automata",    [*_TIMED, Kind.LONG_RUN],               AUTOMATA,      [VALUE, REDUCE]),
    Row("mean_payoff", [Kind.LONG_RUN],                        AUTOMATA,      [VALUE, POLICY]),
    Row("restart",     [Kind.CONDITIONAL_PROBABILITY],         AUTOMATA,      [VALUE, POLICY]),
    Row("reward",      [*_REWARDS, Kind.STEP_REWARD],          CHAINS,        [EXPLAIN]),
    Row("long_run",    [Kind.LONG_RUN],                        CHAINS,        [EXPLAIN]),
    Row("uniformised", _TIMED,                                 ["ctmc"],      [EXPLAIN]),
    Row("discounted",  _DISCOUNTED,                            DISCRETE,      [EXPLAIN]),
    Row("optimum",     [Kind.TOTAL_REWARD, Kind.STEP_REWARD],  MDPS,          [EXPLAIN]),
    Row("optimum",     [Kind.PROBABILITY, *_REWARDS],          AUTOMATA,      [EXPLAIN]),
    Row("mean_payoff", [Kind.LONG_RUN],                        MDPS + AUTOMATA, [EXPLAIN]),
)  # fmt: skip


class RivalRow(NamedTuple):
    """A method that takes turns with the exploration of a program, once that has `start` transitions."""

    method: str
    kinds: Collection[Kind]
    models: Collection[str]
    start: int
    """A power of two."""
    watches: bool = False
    """Whether it needs an automaton that runs along with the program and decides the query."""
    goals: Collection[Goal] = (VALUE,)
    merges: bool = False
    """Whether it merges states, which an option forbids."""
    takes_over: bool = False
    """Whether its one turn is an exploration to the end, with which the other rivals then take turns."""
    reduces_endless: bool = False
    """Whether its values are also the reduced model of a program that may have no end."""


ON_QUOTIENT = (
    *_PROBABILITIES, *_REWARDS, *_DISCOUNTED, Kind.STEP_REWARD, Kind.LONG_RUN, Kind.TIME_PROBABILITY, Kind.TIME_REWARD,
    Kind.CONDITIONAL_PROBABILITY, Kind.QUANTIFIED,
)  # fmt: skip
"""The kinds that need no more of a reward than its mean for each row."""

RIVALS = (
    RivalRow("frontier", [Kind.PROBABILITY, Kind.REWARD_UNTIL],      MDPS,          1 << 17, True),
    RivalRow("frontier", [Kind.PROBABILITY, Kind.REWARD_UNTIL],      CHAINS,        1 << 20, True),
    RivalRow("symbolic", ON_QUOTIENT, CHAINS + MDPS, 1 << 19, False, [VALUE, REDUCE], True),
    RivalRow("horizon",  [Kind.STEP_PROBABILITY, Kind.STEP_REWARD],  CHAINS + MDPS, 1 << 19, reduces_endless=True),
    RivalRow("backward", [Kind.PROBABILITY, Kind.REWARD_UNTIL],      MDPS,          1 << 19, True, takes_over=True),
    RivalRow("projection", [Kind.TIME_PROBABILITY],                  AUTOMATA,      1 << 18),
    RivalRow("projection", _TIMED,                                   ["ctmc"],      1 << 18, reduces_endless=True),
)  # fmt: skip


class QuickRow(NamedTuple):
    """Where the method `quick` is tried first, if the query is simple and the model has at most so many transitions."""

    kinds: Collection[Kind]
    models: Collection[str]
    transitions: int
    of_programs: bool = True


QUICK = (
    QuickRow([Kind.PROBABILITY, *_REWARDS],                  CHAINS, 1 << 62, of_programs=False),
    QuickRow([*_PROBABILITIES, *_REWARDS, Kind.STEP_REWARD], CHAINS, 1 << 20),
    QuickRow([*_PROBABILITIES, *_REWARDS, Kind.STEP_REWARD], MDPS,   1 << 16),
    QuickRow([Kind.TIME_PROBABILITY],                        ["ctmc"], 1 << 13),
)  # fmt: skip
QUICK_AGAIN_STATES = 1 << 13
"""The most states of a program that are kept for `quick`, when a query on it is checked again."""

EXACT = (
    "paper",
    "shortcuts",
    "steps",
    "reach",
    "reward",
    "long_run",
    "optimum",
    "mean_payoff",
    "conditional",
    "restart",
    "quantified",
    "discounted",
    "uniformised",
    "levels",
    "unfolding",
    "first_level",
    "time_change",
    "multi",
    "automata",
)
"""The methods that take rationals and long floats. Any other is given only doubles."""

STORM = "storm"
"""The method that is left for the value of any query."""
