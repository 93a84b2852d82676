"""Random sequential programs, in which many locations are silent, and others nearly so."""

from tests.oracles.programs import Expressions


def sequential_program(rng, kind):
    """It has the labels "a" and "b", and a reward structure."""
    count, terms = rng.randint(5, 12), Expressions(rng, ["x", "y", "z"], ["f"])

    def update(at):
        values = {name: terms.within(name, 0, 2) for name in "xyz"} | {"f": terms.truth(1)}
        if rng.random() < 0.03:
            values["z"] = "z+1"
        chosen = {name: value for name, value in values.items() if rng.random() < (0.15 if name == "x" else 0.4)}
        target = (at + 1) % count if rng.random() < 0.7 else rng.randrange(count)
        chosen["pc"] = target if rng.random() < 0.95 else f"(f ? {target} : 0)"
        return " & ".join(f"({name}'={value})" for name, value in chosen.items())

    commands = []
    for at in range(count):
        one, other = terms.truth(1), terms.truth(0)
        silent = [["true"], [one, f"!{one}"], ["y<1", "y>=1"], [f"{one} & {other}", f"{one} & !{other}", f"!{one}"]]
        nearly = [["y<1", "y>1"], ["y<=1", "y>=1"], [one, other], [f"{one} | {other}", f"!{one}"]]
        for guard in rng.choice(silent if rng.random() < 0.85 else nearly):
            weights = terms.weights(kind) if at == 0 or rng.random() < 0.2 else ["1"]
            updates = " + ".join(f"{weight} : {update(at)}" for weight in weights)
            commands.append(f"[{'pay' * (rng.random() < 0.1)}] pc={at} & ({guard}) -> {updates};")
    lines = [kind, "const int K = 2;", "const double p = 0.3;", "module main", f"pc : [0..{count}];", "f : bool;"]
    lines += [f"{name} : [0..2];" for name in "xyz"]
    lines += [*commands, f"[pay] pc={count} -> true;", "endmodule"]
    lines += ["init x=0 & y=0 & z=0 & pc<4 endinit"] * (rng.random() < 0.15)
    lines += [f'label "a" = pc={rng.randrange(count)} & {terms.truth(0)};', f'label "b" = x={rng.randint(1, 2)};']
    return "\n".join([*lines, f"rewards [pay] true : y+1; pc={rng.randrange(count)} : 0.5; endrewards"])
