"""Random MDPs, and their optimal values in fractions. Nothing here uses the package.

An MDP is a list that has for each state its rows, and a row is a dictionary from target to probability.
"""

from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, combinations, product

import stormpy

from tests.oracles.chains import LABELS


@dataclass
class PlainMdp:
    choices: list
    labels: dict
    in_states: list
    in_rows: list
    """For each state, the reward "r" of each of its rows."""
    initial: tuple = (0,)

    def build(self, exact=False):
        kind, count = stormpy.Rational if exact else float, len(self.choices)
        rows = [row for rows in self.choices for row in rows]

        def numbers(values):
            return [kind(str(each)) if exact else float(each) for each in values]

        builder = stormpy.datastructures.SparseMatrixBuilder[kind](len(rows), count, 0, False, True, count)
        entries = [(place, *entry) for place, row in enumerate(rows) for entry in sorted(row.items())]
        sources, targets, weights = map(list, zip(*entries, strict=True))
        builder.add_next_values(sources, targets, numbers(weights), [0, *accumulate(map(len, self.choices))][:-1])
        labeling = stormpy.models.StateLabeling(count)
        for name, states in {**self.labels, "init": self.initial}.items():
            labeling.add_label(name)
            labeling.set_states(name, stormpy.datastructures.BitVector(count, sorted(states)))
        in_rows = numbers(each for rewards in self.in_rows for each in rewards)
        rewards = {"r": stormpy.models.SparseRewardModel[kind](numbers(self.in_states), in_rows)}
        return stormpy.models.SparseMdp[kind](
            stormpy.models.SparseModelComponents[kind](builder.build(), labeling, rewards)
        )

    def program(self):
        """In PRISM's language, from state 0."""
        lines, rewards = ["mdp", f"module m s : [0..{len(self.choices)}];"], []
        for state, (rows, gains) in enumerate(zip(self.choices, self.gains(), strict=True)):
            for pick, (row, gain) in enumerate(zip(rows, gains, strict=True)):
                updates = " + ".join(f"{weight} : (s'={target})" for target, weight in row.items())
                lines.append(f"[go{pick}] s={state} -> {updates};")
                rewards.append(f"[go{pick}] s={state} : {gain};")
        lines += ["endmodule", 'rewards "r"', *rewards, "endrewards"]
        for name, states in self.labels.items():
            condition = " | ".join(["false", *(f"s={state}" for state in sorted(states))])
            lines.append(f'label "{name}" = {condition};')
        return "\n".join(lines)

    def gains(self):
        return [[own + each for each in rewards] for own, rewards in zip(self.in_states, self.in_rows, strict=True)]


def random_mdp(rng, most=7, pool=(0, 0, 0, 1, 2)):
    """Few distinct probabilities and rewards make ties, and rows with a single target make end components."""
    count = rng.randint(3, most)
    traps = rng.choice((0, 2, 2))

    def row(state):
        near = range(max(state - 2, 0), min(state + 3, count))
        targets = rng.choices(rng.choice((near, range(count + traps))), k=rng.choice((1, 1, 2, 2, 3)))
        return {target: Fraction(targets.count(target), len(targets)) for target in targets}

    choices = [[row(state) for _ in range(rng.choice((1, 2, 2, 3)))] for state in range(count)]
    choices += [[{state: Fraction(1)}] for state in range(count, count + traps)]
    # Storm's LTL checker fails on a model whose last state has no edge into it.
    choices.append([{len(choices): Fraction(1)}])
    states = range(len(choices))
    labels = {name: {state for state in states if rng.random() < 0.3} for name in LABELS}
    in_states = [rng.choice(pool) * (rng.random() < 0.3 and state < count) for state in states]
    in_rows = [[rng.choice(pool) * (state < count) for _ in rows] for state, rows in enumerate(choices)]
    return PlainMdp(choices, labels, in_states, in_rows, tuple(sorted({0, rng.choice((0, 0, 1))})))


def stiff_band(rng, count=80):
    """States move to their near neighbours, some very seldom, until they end in the goal "a" or in a trap."""
    leak, stiff, sure = rng.choice((0.02, 0.6, 1)), rng.choice((0, 0.2)), rng.choice((0, 0.1, 0.4))

    def near(state):
        return min(max(state + rng.randint(-3, 3), 0), count - 1)

    def row(state):
        if rng.random() < sure:
            return {near(state): Fraction(1)}
        scales = [10 ** rng.choice((3, 9, 18)) if rng.random() < stiff else 1 for _ in range(3)]
        weights = {near(state): Fraction(rng.randint(1, 3), scale) for scale in scales}
        if rng.random() < leak or state == 0:
            weights[count + rng.randint(0, 1)] = Fraction(1, rng.choice((1, 10)))
        return {target: weight / sum(weights.values()) for target, weight in weights.items()}

    choices = [[row(state) for _ in range(rng.randint(1, 3))] for state in range(count)]
    in_rows = [*([rng.choice((0, 1, 2)) for _ in rows] for rows in choices), [0], [0]]
    labels = {"a": {count}, "b": {count, count + 1}}
    return PlainMdp([*choices, [{count: 1}], [{count + 1: 1}]], labels, [0] * (count + 2), in_rows, (count // 2,))


def by_enumeration(choices, gains, values_of, best):
    """In each state, the best over all policies without memory of `values_of(rows, gains)`."""
    found = [
        values_of(*([each[pick] for each, pick in zip(part, picks, strict=True)] for part in (choices, gains)))
        for picks in product(*(range(len(rows)) for rows in choices))
    ]
    return list(map(best, zip(*found, strict=True)))


def with_memory(mdp, first, second):
    """The product that remembers whether `first` has been seen. State s + n is s after that; and the goal."""
    count = len(mdp.choices)

    def entered(state, seen):
        return state + count * (seen or state in mdp.labels[first])

    choices = [
        [{entered(target, seen): p for target, p in row.items()} for row in rows]
        for seen in (False, True)
        for rows in mdp.choices
    ]
    return choices, [entered(state, False) for state in range(count)], {state + count for state in mdp.labels[second]}


def stepped(choices, gains, values, steps, best):
    for _ in range(steps):
        values = [
            best(gain + sum(p * values[to] for to, p in row.items()) for row, gain in zip(*both, strict=True))
            for both in zip(choices, gains, strict=True)
        ]
    return values


def policy_values(choices, known, rewards, picks):
    """By Gauss-Jordan elimination. The policy must reach the `known` states almost surely."""
    count = len(choices)
    rows = [[Fraction(column == state) for column in range(count + 1)] for state in range(count)]
    for state, row in enumerate(rows):
        row[count] = Fraction(known[state] if state in known else rewards[state][picks[state]] if rewards else 0)
        for target, weight in {} if state in known else choices[state][picks[state]].items():
            row[target] -= weight
    for state, pivot in enumerate(rows):
        pivot[:] = [entry / pivot[state] for entry in pivot]
        for row in rows:
            if row is not pivot and row[state]:
                row[:] = [entry - row[state] * other for entry, other in zip(row, pivot, strict=True)]
    return [row[count] for row in rows]


def best_values(choices, known, rewards, maximise):
    """By policy iteration. Every policy must reach the `known` states almost surely."""
    picks, sign = [0] * len(choices), 1 if maximise else -1
    while True:
        values, before = policy_values(choices, known, rewards, picks), list(picks)
        for state, rows in enumerate(choices):
            worth = [
                sign * ((rewards[state][pick] if rewards else 0) + sum(p * values[to] for to, p in row.items()))
                for pick, row in enumerate(rows)
            ]
            if state not in known and max(worth) > worth[picks[state]]:
                picks[state] = worth.index(max(worth))
        if picks == before:
            return values


def stopping_game(mdp, worth):
    """The MDP that remembers the labels seen, and in which a run may stop in any end component, of any size.

    It then reaches the label "won" with the probability `worth(seen, recurring)`. Those are the labels of the run so
    far, and the set of labels of each state of the end component.
    """
    states = range(len(mdp.choices))
    letters = [frozenset(name for name, members in mdp.labels.items() if state in members) for state in states]

    def is_end_component(members):
        steps = {each: {to for row in mdp.choices[each] if set(row) <= members for to in row} for each in members}
        for middle, each in product(members, members):
            steps[each] |= steps[middle] if middle in steps[each] else set()
        return all(reached == members for reached in steps.values())

    subsets = (set(each) for size in states for each in combinations(states, size + 1))
    ends, pairs, choices = list(filter(is_end_component, subsets)), [(0, letters[0])], [[{0: 1}], [{1: 1}]]

    def number(pair):
        if pair not in pairs:
            pairs.append(pair)
        return pairs.index(pair) + 2

    for state, seen in pairs:
        rows = [{number((to, seen | letters[to])): p for to, p in row.items()} for row in mdp.choices[state]]
        recurring = [[letters[each] for each in end] for end in ends if state in end]
        stops = {worth(seen.union(*each), each) for each in recurring}
        choices.append(rows + [{to: p for to, p in enumerate((1 - stop, stop)) if p} for stop in stops])
    return PlainMdp(choices, {"won": {1}}, [0] * len(choices), [[0] * len(rows) for rows in choices], (2,))
