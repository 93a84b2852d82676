import contextlib
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgps_storm.base.errors import LimitError, SgpsError
from sgps_storm.base.limits import Limits
from sgps_storm.language import (
    canonical,
    parse_property,
    parse_property_file,
    parse_storm_formula,
    to_storm,
    to_text,
    walk,
)

NESTINGS = {
    "parentheses": lambda n: "(" * n + "p" + ")" * n,
    "labels": lambda n: "(p & " * n + '"a"' + ")" * n,
    "negations": lambda n: "!" * n + "s=1",
    "prefixes": lambda n: "X " * n + "p",
    "glued": lambda n: "X" * n + " p",
    "implications": lambda n: "p => " * n + '"a"',
    "differences": lambda n: "s" + "-1" * n + "=0",
    "choices": lambda n: "p ? q : " * n + "p",
    "calls": lambda n: "floor(" * n + "s" + ")" * n + "=0",
    "queries": lambda n: "P>0 [ " * (n // 2) + "p & !s=1" + "]" * (n // 2),
    "lenient": lambda n: "(p => F " * (n // 3) + "p" + ")" * (n // 3),
}


@pytest.fixture(autouse=True)
def usual_stack():
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(1000)
    yield
    sys.setrecursionlimit(before)


def use(node):
    assert hash(canonical(node)) == hash(canonical(node))
    assert to_text(node)
    with contextlib.suppress(SgpsError):
        assert to_storm(node)


@pytest.mark.parametrize("kind", NESTINGS)
def test_nesting(kind):
    def read(depth, **limits):
        return parse_property(f"P=? [ {NESTINGS[kind](depth)} ]", limits=Limits(**limits)).formula

    use(read(190))
    with pytest.raises(LimitError, match="--max-formula-depth"):
        read(400)
    use(read(400, formula_depth=500))
    with pytest.raises(LimitError, match="levels of nesting"):
        read(6500, formula_depth=10**9)


@pytest.mark.parametrize(
    "chain", [" | ".join(["s=1"] * 5000), " | ".join(['"a"', "p"] * 2500), "+".join("s" * 5000) + ">0"]
)
def test_long_chains_are_not_deep(chain):
    node = parse_property(f"P=? [ F {chain} ]").formula
    assert sum(1 for _ in walk(node)) > 5000
    use(node)
    with pytest.raises(LimitError, match="--max-formula-size"):
        parse_property(f"P=? [ F {chain} ]", limits=Limits(formula_size=5000))


@pytest.mark.parametrize(
    "level", ["p | p & p = s < s + s * s ^ floor(", "F time<=(", "T<(", "p & !s=(", "!(", "(P>0 [ "]
)
@pytest.mark.parametrize("depth", [60, 5000])
def test_nested_mistakes_end_in_a_message(level, depth):
    """A reader that backtracked without memory would never finish these."""
    closers = "])" if "[" in level else ")"
    with pytest.raises(SgpsError):
        parse_property(f"P=? [ {level * depth} ? {closers * depth} ]")


def test_a_flood_is_refused_unread():
    with pytest.raises(LimitError, match="length of the text"):
        parse_property_file("0 1 0.5\n" * 1_000_000)


@pytest.mark.parametrize("operand", ["(s = 1)", '"a"', "!(p)"])
def test_a_long_chain_as_storm_prints_it(operand):
    printed = "(" * 4999 + operand + f" | {operand})" * 4999
    assert canonical(parse_storm_formula(printed)).operands == (parse_storm_formula(operand),) * 5000


WORDS = """P R S T E A Pmax LRA =? [ ] ( ) { } X F G U W GF C I= "a" "b": " p s 0 1 2.5 1e999 true ! & | || => <=> ? :
= != < <= > >= + - * / ^ % , ; min mod pow log floor func filter multi quantile steps rew HOA: -> << >> const int label
formula // /* é ² \0 \\"""
FORMS = """P=?[@] P>@[@] R=?[@] R{@}=?[C<=@] S=?[@] E[@] filter(max,@,@) (@) !@ -@ F@ @U@ @W[@,@]@ G<=@(@) @&@ @|@ @=>@
@=@ @<@ @+@ @/@ @^@ @%@ @?@:@ log(@,@) round(@) @||@ @{@} F{"r"}<=@(@) multi(@,@) @@"""
WORD = st.sampled_from([*WORDS.split(), "\n"])


def fill(form, parts):
    return form.replace("@", " %s ").replace(" % ", " %% ") % tuple(parts[: form.count("@")])


TEXT = st.one_of(
    st.text(max_size=20),
    st.lists(WORD, max_size=15).map(" ".join),
    st.recursive(
        st.sampled_from(['"a"', "p", "s", "0", "2", "0.5", "true"]) | WORD,
        lambda part: st.builds(fill, st.sampled_from(FORMS.split()), st.lists(part, min_size=4, max_size=4)),
        max_leaves=30,
    ),
)


def test_any_text_gives_a_tree_or_a_message():
    trees = []

    @settings(derandomize=True, deadline=None, max_examples=400, database=None)
    @given(TEXT, st.sampled_from([None, "prism", "storm"]))
    def try_readers(text, dialect):
        for read in (
            lambda: [parse_property(f"P=? [ {text} ]", dialect=dialect).formula],
            lambda: [query.formula for query in parse_property_file(text, dialect=dialect).queries],
            lambda: [parse_storm_formula(text)],
        ):
            with contextlib.suppress(SgpsError):
                for node in read():
                    use(node)
                    trees.append(node)

    try_readers()
    assert len(trees) > 30
