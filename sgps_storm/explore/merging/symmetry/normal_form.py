"""A program, with what a query reads of it, as a graph in which no order is left that does not matter.

The leaves are *points*: the variables, and the values of each variable that is used only as a name, such as a location
or the number of a process. Equal nodes are one node. So a permutation of the points is a symmetry of the program just
if it maps the root to itself.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from itertools import groupby
from operator import attrgetter

from sgps_storm.base.progress import poll
from sgps_storm.explore.compiled import ABSENT, Compiled, Step
from sgps_storm.explore.merging.symmetry.uses import Uses, overlapping
from sgps_storm.language.reals import Rounded

Key = tuple[int, tuple[int, ...]]
"""A node's kind and its children. These are sorted if the kind is even, and keep their order if it is odd."""


class NormalForm:
    """The points come first, and begin with the variables. Each other node comes after its children."""

    def __init__(self, compiled: Compiled, atoms: Sequence[int], rewards: Sequence[str]) -> None:
        self._compiled, self._moving = compiled, compiled.moving_bits
        in_states, in_steps = list(map(compiled.state_reward, rewards)), list(map(compiled.action_rewards, rewards))
        self._outcomes = list(map(compiled.outcome_rewards, rewards))
        roots = [*atoms, *in_states, *(each for entries in in_steps for each in entries)]
        roots += [each for by_step in self._outcomes for entries in by_step.values() for each in entries]
        self._uses = uses = Uses(compiled, roots)
        self.keys: list[Key] = []
        self._kinds: dict[Hashable, int] = {}
        self._nodes: dict[Key, int] = {}
        self._copies: dict[tuple[int, int], int] = {}
        self.variable_of: list[int] = []
        """For each point, the variable that it is, or of which it is a value."""
        self.values: dict[int, range] = {}
        """The points of the values of each variable that is used as a name, from its least value on."""
        self.assigned: Collection[int] = uses.assigned
        self._add_points()
        self._entries: dict[int, int] = {ABSENT: self._node("absent", ())}
        for entry in sorted(uses.operands):
            self._entries[entry] = self._expression(entry)
        parts = [self._node("values", [variable, *values]) for variable, values in self.values.items()]
        parts += [self._node(("read", at), [self._entries[entry]]) for at, entry in enumerate([*atoms, *in_states])]
        self.root = self._node("program", parts + self._moves(in_steps))
        self._parents: list[list[int]] = [[] for _ in self.keys]
        for node in range(self.root, len(self.variable_of) - 1, -1):
            kind, children = self.keys[node]
            if node != self.root and not self._parents[node]:
                # It was a step on the way to another node, and must not tell any points apart.
                self.keys[node], children = (kind, ()), ()
            for child in children:
                self._parents[child].append(node)

    def is_symmetry(self, moved: Mapping[int, int]) -> bool:
        """Whether it is one to send these points to those, and to leave the others."""
        keys, images = self.keys, dict(moved)
        if images.keys() != set(images.values()) or any(keys[point] != keys[images[point]] for point in images):
            return False
        above, pending = set[int](), list(images)
        for node in pending:
            pending += (new := set(self._parents[node]) - above)
            above |= new
        for node in sorted(above):
            kind, children = keys[node]
            mapped = map(images.get, children, children)
            if (image := self._nodes.get((kind, tuple(mapped if kind % 2 else sorted(mapped))))) is None:
                return False
            images[node] = image
        return images.get(self.root, self.root) == self.root

    def _add_points(self) -> None:
        ranges, uses = self._compiled.ranges, self._uses
        for variable, (low, high) in enumerate(ranges):
            is_used = variable in uses.read or variable in uses.assigned
            self._point(variable, "name" if variable in uses.names else (low, high) if is_used else ("idle", variable))
        for variable in sorted(uses.names):
            (low, high), first, others = ranges[variable], len(self.keys), 0
            for value in range(low, high + 1):
                # To exchange values that the program never mentions would merge nothing.
                is_mentioned = uses.is_mentioned(variable, value)
                others += not is_mentioned
                self._point(variable, ("value", 0 if is_mentioned else others))
            self.values[variable] = range(first, len(self.keys))

    def _point(self, variable: int, label: Hashable) -> None:
        self.variable_of.append(variable)
        self.keys.append((self._kinds.setdefault(("point", label), 2 * len(self._kinds)), ()))

    def _node(self, label: Hashable, children: Iterable[int], is_ordered: bool = False) -> int:
        kind = self._kinds.setdefault((label, is_ordered), 2 * len(self._kinds) + is_ordered)
        key = kind, tuple(children if is_ordered else sorted(children))
        node = self._nodes.setdefault(key, len(self.keys))
        if node == len(self.keys):
            self.keys.append(key)
        return node

    def _expression(self, entry: int) -> int:
        table, uses = self._compiled.table, self._uses
        if (value := table.values[entry]) is not None:
            # Constants that are equal only at their present values have different derivatives.
            is_term = isinstance(value, float | Rounded) or table.uses[entry] & self._moving
            return self._node(("term", entry) if is_term else ("number", value), ())
        if entry in table.failures:
            return self._node("fault", ())
        if (test := uses.tests.get(entry)) and test.variable in self.values:
            return self._one_of(test.variable, test.values)
        operator, operands = table.recipes[entry][0], uses.operands[entry]
        if operator == "variable":
            return entry
        if self._compares_variables(entry, operator):
            equal = self._all_equal(operands)
            return equal if operator == "=" else self._node(("!", False), [equal], True)
        if operator in ("&", "|") and entry in uses.unordered:
            return self._junction(operator, operands)
        children = [self._entries[each] for each in operands]
        if negated := uses.negated.get(entry):
            children[-negated:] = [self._node(("negate", False), [child], True) for child in children[-negated:]]
            operator = "+"
        return self._node((operator, uses.can_fail[entry]), children, entry not in uses.unordered)

    def _compares_variables(self, entry: int, operator: str) -> bool:
        table = self._compiled.table
        own, *operands = table.recipes[entry]
        return operator in ("=", "!=") and own == operator and max(operands) < len(self._compiled.ranges)

    def _junction(self, operator: str, operands: Sequence[int]) -> int:
        """`a=b & b=c` says that three variables are equal, whichever is in the middle. `a!=b | b!=c` denies it."""
        relation, children, pairs = "=" if operator == "&" else "!=", [], []
        for entry in operands:
            if self._compares_variables(entry, relation):
                pairs.append(self._uses.operands[entry])
            else:
                children.append(self._entries[entry])
        for equal in map(self._all_equal, overlapping(pairs)):
            children.append(equal if operator == "&" else self._node(("!", False), [equal], True))
        return self._node((operator, False), children)

    def _all_equal(self, variables: Collection[int]) -> int:
        if min(variables) not in self.values:
            return self._node("equal", variables)
        return self._node("the same", [self._node("value", points) for points in self._common(*variables)])

    def _one_of(self, variable: int, values: Collection[int]) -> int:
        low, points = self._compiled.ranges[variable][0], self.values[variable]
        if 2 * len(values) <= len(points):
            return self._node("one of", [points[value - low] for value in values])
        return self._node("none of", [point for value, point in enumerate(points, low) if value not in values])

    def _common(self, *variables: int) -> list[list[int]]:
        """For each value that all these variables have, its point in each."""
        lows, highs = zip(*map(self._compiled.ranges.__getitem__, variables), strict=True)
        return [
            [self.values[variable][value - low] for variable, low in zip(variables, lows, strict=True)]
            for value in range(max(lows), min(highs) + 1)
        ]

    def _assignment(self, variable: int, entry: int) -> int:
        if variable not in self.values:
            return self._node("assign", [variable, self._entries[entry]], True)
        if (value := self._compiled.table.values[entry]) is None:
            if (variable, entry) not in self._copies:
                pairs = [self._node("from", pair, True) for pair in self._common(variable, entry)]
                self._copies[variable, entry] = self._node("copy", pairs)
            return self._copies[variable, entry]
        low, high = self._compiled.ranges[variable]
        return self.values[variable][value - low] if low <= value <= high else self._node("fault", ())

    def _command(self, number: int, step: Step, gains: Sequence[int]) -> int:
        entries, updates = self._entries, []
        for place, (weight, assignments) in enumerate(step.updates):
            costs = [entries[each[number][place] if number in each else ABSENT] for each in self._outcomes]
            effect = self._node("effect", [self._assignment(*each) for each in assignments if each[0] != each[1]])
            updates.append(self._node("update", [entries[weight], effect, *costs], True))
        children = entries[step.guard], entries[step.rate], self._node("updates", updates), *gains
        return self._node(("command", step.command.has_rates), children, True)

    def _moves(self, in_steps: Sequence[Sequence[int]]) -> list[int]:
        """A node for each command that moves alone, and one for each way in which several synchronise."""
        compiled, found, number = self._compiled, list[int](), 0
        for move, steps in groupby(compiled.steps, attrgetter("move")):
            poll()
            parts, shared, can_fail = [], [], False
            is_alone = len(compiled.moves[move].parts) == 1
            for part in (list(part) for _, part in groupby(steps, attrgetter("part"))):
                earned = [[self._entries[entry] for entry in each[number : number + len(part)]] for each in in_steps]
                number += len(part)
                # A reward that all commands of a part earn belongs to the move, whichever part it stands in.
                for reward, gains in enumerate(earned):
                    if not is_alone and len(set(gains)) == 1 and gains[0] != self._entries[ABSENT]:
                        shared.append(self._node(("earns", reward), gains[:1]))
                        gains[:] = [self._entries[ABSENT]] * len(part)
                parts.append(
                    [
                        self._command(number - len(part) + place, step, [gains[place] for gains in earned])
                        for place, step in enumerate(part)
                        if compiled.table.values[step.guard] is not False
                    ]
                )
                can_fail |= any(self._uses.can_fail[step.guard] for step in part)
            if is_alone:
                found += parts[0]
            elif all(parts) or can_fail:
                # Whether a faulty guard is evaluated can depend on the parts before it.
                together = self._node("parts", [self._node("part", part) for part in parts], can_fail)
                found.append(self._node("move", [together, *shared]))
        return found
