"""Any text gives a model, or an error that says where in the file it is."""

import json
import random
import re

import pytest

from sgps_storm.base.errors import InputError, LimitError, SgpsError
from sgps_storm.base.limits import Limits
from sgps_storm.base.options import Options
from sgps_storm.explore.space import Search, explore
from sgps_storm.language.nesting import DEEPEST
from tests.explore.support import ROUNDS, compiled, explored, written
from tests.oracles.programs import KINDS, random_jani, random_program
from tests.source.loading.test_jani import INITIAL, jani, op, reach

WORDS = """( ) [ ] { } < > ' = ; : , . .. + - * / ^ % & | ! ? -> => <=> || ||| " // /* \0 é 0 1 -1 0.5 1e999 1e-999 1e
1e-300 1e300 2147483648 2305843009213693952 4611686018427387903 9223372036854775807 != <= >=
99999999999999999999 true false x0 b0 g f K p "a" "init" "deadlock" min max pow mod log func floor round const int bool
double rate formula label global module endmodule rewards endrewards init endinit system endsystem m0 dtmc ctmc mdp ma
pomdp smg pta player observable observables invariant clock F G U P"""
WORD_CLASSES = [r"-?\d[\d.e-]*", r"[-+*/^%]", r"[<>!]=|[<=>]", r"[&|]|<?=>", r"[xbg]\d*|[FGUW]", "min|max|pow|mod|log"]
VALUES = [
    None,
    True,
    0,
    -1,
    2,
    0.5,
    10**30,
    "",
    "g",
    "row",
    "cost",
    "l0",
    "a",
    "int",
    "real",
    "bool",
    [],
    [0],
    [[]],
    {},
]
VALUES += [{"op": "av", "elements": []}, {"op": "initial"}, {"exp": 1}, {"constant": "e"}, op("/", 1, 0), reach(True)]
VALUES += [{"op": "call", "function": "next", "args": [1]}, "∧", "ite", "aa", "Emax", "Smin", "U", "filter", "ma"]


def outcome(path, constants=""):
    try:
        options = Options(threads=1, limits=Limits(product_states=3000, unbounded_states=3000))
        model = explore(Search(compiled(path, constants), options), 3000).model
        for kind in (model.labels, model.state_rewards, model.variables):
            dict(kind)
    except SgpsError as error:
        assert str(error).startswith(path) or "limit" in str(error) or "--constants" in str(error)
        return "refused"
    return "built"


def damaged_text(text, vocabulary, rng):
    """With some words dropped, repeated, or replaced by others of the text or of the vocabulary."""
    words = re.findall(r"\w+|\.\.|->|[<>!]=|=>|\"\w+\"|\s+|\S", text)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        # A word of the same class mostly gets past the parser.
        pattern = rng.choice(WORD_CLASSES)
        if rng.random() < 0.6 and (alike := [at for at, word in enumerate(words) if re.fullmatch(pattern, word)]):
            others = [word for word in vocabulary.split() if re.fullmatch(pattern, word)]
            words[rng.choice(alike)] = rng.choice([*others, *(words[at] for at in rng.choices(alike, k=3))])
            continue
        at = rng.randrange(len(words))
        new = rng.choice(
            [[], [f" {rng.choice(vocabulary.split())} "], [rng.choice(words)], words[at : at + rng.randint(1, 30)]]
        )
        words[at : at + rng.choice([0, 1, 1, 1, 1, 2, 9, 9999])] = new
        words = words or [""]
    return "".join(words)


def prism_case(folder, rng):
    text = random_program(rng, rng.choice(KINDS), several_initial=rng.random() < 0.2)
    text += "\nsystem m0 ||| m1 endsystem" * (rng.random() < 0.1)
    return outcome(written(folder, " " + damaged_text(text, WORDS, rng)))


def places(value):
    keys = value.keys() if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    return [place for key in keys for place in [(value, key), *places(value[key])]]


def jani_case(folder, rng):
    cost = {"op": "Emin", "exp": "cost", "accumulate": ["steps"], "reach": "top"}
    with_properties = jani((reach("top", **{"step-bounds": {"upper": "k"}}), "max", True), (cost, "values", INITIAL))
    document = json.loads(with_properties if rng.random() < 0.5 else random_jani(rng, rng.choice(KINDS)))
    for _ in range(rng.choice([1, 1, 2])):
        (owner, key), (other, its_key) = rng.choices(places(document), k=2)
        owner[key] = json.loads(json.dumps(rng.choice([*VALUES, *[other[its_key]] * 10])))
        if rng.random() < 0.15:
            del owner[key]
    return outcome(written(folder, json.dumps(document)), "k=1")


@pytest.mark.parametrize(("case", "count"), [(prism_case, 400), (jani_case, 600)])
def test_damaged_programs(tmp_path, case, count):
    outcomes = [case(tmp_path, random.Random(seed)) for seed in range(count * ROUNDS)]
    assert min(map(outcomes.count, ("built", "refused"))) > len(outcomes) / 20


def program(value, before=""):
    return f"dtmc {before} module m x:[0..1]; [] true -> (x'=min(1, max(1, {value}))); endmodule"


def chained(kind, count, body):
    return "".join(f"{kind} f{number + 1} = {body.format(f'f{number}')};" for number in range(count))


NESTED = {
    "parentheses": lambda count: program("(" * count + "x" + ")" * count),
    "signs": lambda count: program("-" * count + "x"),
    "differences": lambda count: program("x" + "-x" * count),
    "calls": lambda count: program("max(x," * count + "x" + ")" * count),
    "choices": lambda count: program("x=0 ? 1 : " * count + "x"),
    "negations": lambda count: program("!" * count + "(x=0) ? 0 : 1"),
    "formulas": lambda count: program(f"f{count}", "formula f0 = x;" + chained("formula", count, "max({0}, {0}-1)")),
    "disjunctions": lambda count: program(
        f"!f{count} ? 1 : 0", "formula f0 = x=0;" + chained("formula", count, "{0} | {0}")
    ),
    "constants out of order": lambda count: program(
        f"f{count}", ";".join(reversed(chained("const", count, "{0}+1").split(";")[:-1])) + "; const f0 = 1;"
    ),
    "copies": lambda count: (
        program("x", chained("formula", count, "{0}+1").replace("f0", "x")).replace("max(1, x)", f"f{count}")
        + " module n = m [x=y] endmodule"
    ),
    "systems": lambda count: program("x") + " system " + "(" * count + "m" + ")" * count + " endsystem",
}


@pytest.mark.parametrize("shape", NESTED)
def test_nesting_is_taken_up_to_the_limit_and_refused_beyond(tmp_path, shape):
    assert explored(written(tmp_path, NESTED[shape](DEEPEST // 5))).states in (2, 4)
    with pytest.raises(LimitError, match=r"model.prism, line 1: .*levels of nesting"):
        explored(written(tmp_path, NESTED[shape](10 * DEEPEST)))


def test_deep_json_and_endless_recursion_are_refused(tmp_path):
    for depth in (2 * DEEPEST, 100 * DEEPEST):
        deep = jani().replace('"exp": 0.5', '"exp": ' + '{"op": "floor", "exp": ' * depth + "1" + "}" * depth, 1)
        with pytest.raises((InputError, LimitError), match=r"model.jani.*nest"):
            explored(written(tmp_path, deep), "k=1")
    document = json.loads(jani())
    document["functions"][0]["body"] = {"op": "call", "function": "plus", "args": ["a", "b"]}
    with pytest.raises(InputError, match=r"model.jani, automaton .*calls itself"):
        explored(written(tmp_path, json.dumps(document)), "k=1")


def test_numbers_that_double_in_length_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 1: .*a number"):
        explored(written(tmp_path, program("f60", "const f0 = 3;" + chained("const", 60, "{0}*{0}"))))
