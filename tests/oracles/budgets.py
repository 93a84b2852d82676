"""Random models with costs on edges, and the same models with what is spent written out as variables."""

import json
from fractions import Fraction

STATES, CAP = 5, 9
UNIT = Fraction(1, 10)
"""The rewards "a" are so many times those of the counter."""


class Costly:
    """`rows[s]` are the choices of a state. An edge has a probability, a target, the costs a and b, and a gain."""

    def __init__(self, rng, kind):
        self.kind, free = kind, rng.choice([0.2, 0.5, 0.8])

        def row():
            shares = [rng.randint(1, 3) for _ in range(rng.choice([1, 2, 2, 3]))]
            return [
                (
                    Fraction(share, sum(shares)),
                    rng.randrange(STATES),
                    *(0 if rng.random() < free else rng.randint(1, 3) for _ in range(3)),
                )
                for share in shares
            ]

        self.rows = [[row() for _ in range(1 if kind == "dtmc" else rng.randint(1, 3))] for _ in range(STATES)]

    def jani(self):
        """Its reward structures are "a_steps", "b_steps" and "g_steps"."""

        def destination(chance, target, a, b, gain):
            values = {"x": target, "a": {"op": "/", "left": a, "right": 10}, "b": b, "g": gain}
            return {
                "location": "l",
                "probability": {"exp": {"op": "/", "left": chance.numerator, "right": chance.denominator}},
                "assignments": [{"ref": name, "value": value} for name, value in values.items()],
            }

        edges = [
            {
                "location": "l",
                "guard": {"exp": {"op": "=", "left": "x", "right": state}},
                "destinations": [destination(*edge) for edge in row],
            }
            for state, rows in enumerate(self.rows)
            for row in rows
        ]
        states = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": STATES - 1}
        return json.dumps(
            {
                "jani-version": 1,
                "name": "costly",
                "type": self.kind,
                "variables": [
                    {"name": "x", "type": states, "initial-value": 0},
                    *({"name": name, "type": "real", "transient": True, "initial-value": 0} for name in "abg"),
                ],
                "automata": [{"name": "m", "locations": [{"name": "l"}], "initial-locations": ["l"], "edges": edges}],
                "system": {"elements": [{"automaton": "m"}]},
                "properties": [
                    {"name": name, "expression": {"op": "Emax", "exp": name, "accumulate": ["steps"]}} for name in "abg"
                ],
            }
        )

    def counting(self, a="a+{a}", b="0", earns="false"):
        """A PRISM program whose variables a and b get these next values, up to `CAP`. A step gains if it `earns`."""
        commands, rewards = [], []
        for state, rows in enumerate(self.rows):
            for number, row in enumerate(rows):
                updates, gains = [], []
                for chance, target, own, other, gain in row:
                    after = {"a": own, "b": other, "x": target}
                    counters = f"(a'=min({a.format(**after)},{CAP})) & (b'=min({b.format(**after)},{CAP}))"
                    updates.append(f"{chance}:(x'={target}) & {counters}")
                    gains.append(f"({earns.format(**after)} ? {chance * gain} : 0)")
                commands.append(f"[c{state}_{number}] x={state} -> {' + '.join(updates)};")
                rewards.append(f"[c{state}_{number}] true : {' + '.join(gains)};")
        variables = f"x:[0..{STATES - 1}]; a:[0..{CAP}]; b:[0..{CAP}];"
        return f"{self.kind} module m {variables} {' '.join(commands)} endmodule rewards {' '.join(rewards)} endrewards"
