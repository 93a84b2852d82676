"""A memoryless policy as a scheduler of stormpy's."""

from collections import deque
from typing import Any

import numpy as np
import stormpy

from sgps_storm.base.arrays import States, filled
from sgps_storm.model.model import Model
from sgps_storm.storm import checker
from sgps_storm.storm.hand_back import to_storm_model
from sgps_storm.storm.values import value_type


def scheduler_with(choices: States, exact: bool) -> Any:
    """The deterministic scheduler that has these choices.

    stormpy has no constructor for one. So it is taken from a trivial check on as many states, and then overwritten.
    """
    count = len(choices)
    rows, states = np.arange(count + 1, dtype=np.uint64), np.arange(count, dtype=np.uint32)
    blank = to_storm_model(Model(rows, states, filled(count, 1, False), states[:1], choices=rows, kind="mdp"))
    result = checker.check(blank, checker.parse("Pmax=? [ F true ]"), extract_scheduler=True)
    scheduler = result.get_scheduler().get_memoryless_scheduler_for_memory_state()  # A copy, which outlives the result
    options = np.array(list(map(stormpy.models.SchedulerChoice[float], range(choices.max() + 1))), dtype=object)
    others = np.flatnonzero(choices)
    deque(map(scheduler.set_choice, options[choices[others]], others.tolist()), maxlen=0)
    return scheduler.to_value_type(value_type(True)) if exact else scheduler
