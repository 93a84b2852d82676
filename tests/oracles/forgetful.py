"""Random PRISM programs with program counters and dead variables. Nothing here uses the package."""

from tests.oracles.programs import Expressions

_RISKS = ("{0}+1", "{0}-1", "mod(2,{0})", "({0}<=2 ? {0}+1 : 0)", "({0}>0 ? {0}-1 : {0}-1)")


def forgetful_program(rng, kind, *, initial="", faulty=False):
    """Each command reads few variables, so that most are dead at some value of a counter, and all are nearly so.

    Only a reward may read `ghost`. With `faulty`, a value may leave its range, or a guard may divide by zero.
    """
    owned = {"c": ["x", "b"], "d": ["y"]}
    integers = ["x", "y", "g"]

    def reading(names):
        """Expressions over a few of these variables."""
        return Expressions(rng, rng.sample(names, rng.choice([1, 1, 2])), ["b" if rng.random() < 0.3 else "true"])

    def value(name, names):
        if name == "b":
            return rng.choice(["true", "false", reading(names).truth(0)])
        if faulty and rng.random() < 0.03:
            return rng.choice(_RISKS).format(rng.choice([name, *names]))
        copies = [str(rng.randint(0, 2)), rng.choice(names), f"({name}<2 ? {name}+1 : 0)"]
        return rng.choice([*copies, copies[0], reading(names).within(name, 0, 2)])

    def update(counter, place, names, action):
        written = [name for name in [*owned[counter], *["g", "ghost"] * (not action)] if rng.random() < 0.5]
        following = [*[str(min(place + 1, 2))] * 4, str(rng.randint(0, 2)), f"min({counter}+1,2)", rng.choice(names)]
        values = {counter: rng.choice(following)} | {name: value(name, names) for name in written}
        return " & ".join(f"({name}'={each})" for name, each in values.items())

    def condition():
        place = f"{rng.choice(list(owned))}={rng.randint(1, 2)}"
        return rng.choice([place, f"{place} & {reading(integers).truth(0)}"])

    lines = [kind, "const int K = 2;", "const double p = 0.3;", "global g : [0..2];", "global ghost : [0..2];"]
    actions = {""}
    for counter, names in owned.items():
        lines += [f"module {counter}_side", f"{counter} : [0..2];"]
        lines += [f"{name} : {'bool' if name == 'b' else '[0..2]'};" for name in names]
        for place in (0, 1, *rng.choices(range(3), k=rng.randint(0, 2))):
            actions.add(action := rng.choice(["", "", "", "a"]))
            read = [names[0], rng.choice([names[0], counter, counter, *integers])]
            guard = [f"{counter}{rng.choice(['=', '=', '=', '<='])}{place}"]
            guard += [reading(read).truth(1)] * (rng.random() < 0.25)
            guard += [f"mod(2,{rng.choice(read)})<5"] * (faulty and rng.random() < 0.04)
            weights = (reading(read) if rng.random() < 0.2 else Expressions(rng, ["K"], ["true"])).weights(kind)
            updates = " + ".join(f"{weight} : {update(counter, place, read, action)}" for weight in weights)
            lines.append(f"[{action}] {' & '.join(guard)} -> {updates};")
        lines.append("endmodule")
    lines += [f"init {initial} endinit"] * bool(initial)
    lines += [f'label "{name}" = {condition()};' for name in "ab"]
    earned = (rng.choice(["1", "1", "x+1", "y+1", "ghost+1"]) for _ in range(2))
    items = [f"{prefix} {condition()} : {next(earned)};" for prefix in ("", f"[{rng.choice(sorted(actions))}]")]
    return "\n".join([*lines, 'rewards "r"', *items, "endrewards"])
