"""Random programs with a planted symmetry, or with a near miss of one. Nothing here uses the package."""

from tests.oracles.programs import Expressions

SHAPES = ("copies", "ring", "pointer", "one module")
MISSES = ("weight", "guard", "update", "range", "label", "reward", "action")


def symmetric_program(rng, kind, shape, miss=None, *, all_initial=False):
    """Three or four processes, with the labels "a" and "b" and the rewards "r". A miss makes one process differ."""
    count = rng.choice([3, 3, 4])
    odd, processes = rng.randrange(count), range(count)
    others = ["next", "last"] if shape == "ring" else ["rest"]
    truths = ["b@", "(turn=#)", "(turn!=#)"] if shape == "pointer" else ["b@"]
    terms = Expressions(rng, ["x@", "x@", "g", *others], truths)

    def update(action):
        values = {"x@": terms.within("x@", 0, 2), "b@": rng.choice(["true", "false", terms.truth(1)])}
        if not action:
            values |= {"turn": rng.choice("#0")} if shape == "pointer" else {"g": terms.within("g", 0, 1)}
        return " & ".join(f"({name}'={value})" for name, value in values.items() if rng.random() < 0.7) or "true"

    actions = rng.choices(["", "", "own@", *["all"] * (shape != "one module")], k=rng.randint(2, 4))
    commands = [
        (action, terms.truth(rng.randint(0, 1)), [(weight, update(action)) for weight in terms.weights(kind)])
        for action in actions
    ]
    commands.append(("", "x@<2", [("p", "(x@'=x@+1)"), ("1-p", "(b@'=!b@)")]))

    def own(text, process):
        rest = [f"x{each}" for each in rng.sample(processes, count) if each != process]
        text = text.replace("next", f"x{(process + 1) % count}").replace("last", f"x{(process - 1) % count}")
        return text.replace("rest", f"max({','.join(rest)})").replace("@", str(process)).replace("#", str(process + 1))

    def for_all(operator, text, missed):
        parts = [own(text, each) for each in rng.sample(processes, count) if each != odd or miss != missed]
        return "(" + operator.join(parts) + ")"

    start = "" if all_initial else " init 0"
    lines = [kind, "const int K = 2;", "const double p = 0.3;"]
    lines += [f"global g : [0..{int(shape != 'pointer')}]{start};"]
    lines += [f"global turn : [0..{count}]{start};"] * (shape == "pointer")
    lines += [f"global wide{number} : [0..{2**30}];" for number in range(0 if all_initial else rng.choice([0, 2, 4]))]
    modules = []
    for process in processes:
        is_odd = process == odd
        first = "" if all_initial else f" init {rng.choice([0, 0, 1])}"
        variables = [f"x{process} : [0..{2 + (is_odd and miss == 'range')}]{first};", f"b{process} : bool;"]
        written = list(commands)
        if is_odd and miss in ("weight", "guard", "update"):
            weights = ("0.30001", "0.69999") if miss == "weight" else ("p", "1-p")
            updates = "(x@'=x@+1)", "(b@'=true)" if miss == "update" else "(b@'=!b@)"
            written[-1] = "", "x@<1" if miss == "guard" else "x@<2", list(zip(weights, updates, strict=True))
        texts = [
            own(f"[{action}] {guard} -> {' + '.join(map(' : '.join, rng.sample(updates, len(updates))))};", process)
            for action, guard, updates in rng.sample(written, len(written))
        ]
        texts += [f"[extra] x{process}=1 -> (x{process}'=0);"] * (is_odd and miss == "action")
        modules.append((rng.sample(variables, 2), texts))
    if shape == "one module":
        modules = [tuple([line for module in modules for line in module[part]] for part in (0, 1))]
    for number, (variables, texts) in enumerate(modules):
        lines += [f"module m{number}", *variables, *texts, "endmodule"]
    lines += ["init true endinit"] * all_initial
    lines += [f'label "a" = {for_all("&", f"(x@=2 | {terms.truth(0)})", "label")};']
    lines += [f'label "b" = {for_all("+", "(b@ ? x@ : 0)", "never")} >= {rng.randint(1, 3)};']
    lines += ['rewards "r"', f"true : {for_all('+', 'x@', 'reward')} + 0.5;"]
    lines += [f"[own{each}] true : x{each};" for each in processes if "own@" in actions]
    lines += ["[all] true : 2;"] * ("all" in actions)
    return "\n".join([*lines, "endrewards"])


def bisimilarity(colours, rows):
    """A number for each state's class. `rows` has for each state its choices, each a reward and a map to weights."""
    while True:
        signatures = []
        for colour, choices in zip(colours, rows, strict=True):
            lumped = set()
            for reward, row in choices:
                sums = {}
                for target, weight in row.items():
                    sums[colours[target]] = sums.get(colours[target], 0) + weight
                lumped.add((reward, frozenset(sums.items())))
            signatures.append((colour, frozenset(lumped)))
        numbers = {}
        refined = [numbers.setdefault(signature, len(numbers)) for signature in signatures]
        if len(numbers) == len(set(colours)):
            return refined
        colours = refined
