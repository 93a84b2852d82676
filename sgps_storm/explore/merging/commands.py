"""What the expressions and commands of a program read, for the analyses of a Markov automaton's actions."""

from functools import cache
from typing import Any

from sgps_storm.base.errors import InputError
from sgps_storm.explore.compiled import ABSENT, Step
from sgps_storm.explore.reading import reader
from sgps_storm.explore.table import Table


def is_instant(step: Step) -> bool:
    return step.rate == ABSENT and not step.command.has_rates


class Reading:
    def __init__(self, table: Table) -> None:
        self._table = table
        self.variables, self.conjuncts = reader(table), cache(self._conjuncts)

    def _conjuncts(self, entry: int) -> frozenset[int]:
        operator, *operands = self._table.recipes[entry]
        return frozenset[int]().union(*map(self.conjuncts, operands)) if operator == "&" else frozenset([entry])

    def mentioned(self, step: Step) -> frozenset[int]:
        """The variables that a command reads or writes."""
        reads = self.variables
        found = reads(step.guard) | reads(step.rate)
        for weight, assignments in step.updates:
            found = found.union(reads(weight), *(reads(value) | {variable} for variable, value in assignments))
        return found

    def is_sure(self, step: Step) -> bool:
        """Whether it has one update, whose weight is 1 wherever the guard holds. Those of Petri nets test the guard."""
        table = self._table

        @cache
        def value(entry: int) -> Any:
            if table.values[entry] is not None or entry in table.failures:
                return table.values[entry]
            operator, *operands = table.recipes[entry]
            if operator == "?:" and self.conjuncts(operands[0]) <= self.conjuncts(step.guard):
                return value(operands[1])
            if operator not in ("+", "*", "/") or None in (values := list(map(value, operands))):
                return None
            try:
                return table.folded(operator, values)
            except InputError:
                return None

        if len(step.updates) != 1:
            return False
        known = table.values[weight := step.updates[0][0]]
        return bool((value(weight) if known is None else known) == 1)
