import random

import pytest

from sgps_storm.base.errors import InputError
from sgps_storm.language import (
    canonical,
    parse_property,
    parse_storm_formula,
    substitute,
    to_storm,
    to_text,
)
from sgps_storm.language.equivalence import same_meaning
from sgps_storm.language.syntax import Constant

BOOLEANS = {"p", "q"}


def read(path, **options):
    return parse_property(f"P=? [ {path} ]", **options).formula


@pytest.mark.parametrize(
    ("text", "prism", "storm"),
    [
        ('F "a" & s=1 | s=2', 'F (("a" & (s = 1)) | (s = 2))', 'F ("a" & ((s = 1) | (s = 2)))'),
        ('F s=2 | s=1 & "a"', 'F ((s = 2) | ((s = 1) & "a"))', 'F (((s = 2) | (s = 1)) & "a")'),
        ("F !s=1 & p", "F ((!(s = 1)) & p)", "F (!((s = 1) & p))"),
        ("G (p => q => r)", "G (p => (q => r))", "G ((p => q) => r)"),
        ('G "a" & p => q', 'G (("a" & p) => q)', 'G ("a" & (p => q))'),
        ('F p ? q : r & "a"', 'F (p ? q : (r & "a"))', 'F ((p ? q : r) & "a")'),
    ],
)
def test_text_with_two_meanings_needs_a_dialect(text, prism, storm):
    with pytest.raises(InputError, match=r"--dialect prism\|storm") as error:
        read(text)
    assert f"PRISM: P=? [ {prism} ]" in str(error.value)
    assert f"Storm: P=? [ {storm} ]" in str(error.value)
    assert to_text(read(text, dialect="prism").path) == prism
    assert to_text(read(text, dialect="storm").path) == storm


@pytest.mark.parametrize("dialect", [None, "prism", "storm"])
@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        # Only Storm
        ('G F "a" & G F "b"', 'G (F ("a" & (G (F "b"))))'),
        ('! F "a" & "b"', '!(F ("a" & "b"))'),
        ('GF "a"', 'G (F "a")'),
        ("XX s=1", "X (X (s = 1))"),
        ('F "a" & s%2=1 | p', 'F ("a" & ((mod(s, 2) = 1) | p))'),
        # Only PRISM
        ('G "a" => "b"', 'G ("a" => "b")'),
        ('(F "a") <=> (G "b")', '(F "a") <=> (G "b")'),
        ('"a" & s=1 | s=2 W p', '(("a" & (s = 1)) | (s = 2)) W p'),
        ("G<=3 !s=1 & p", "G<=3 ((!(s = 1)) & p)"),
        ("F 2^3^s > 1", "F ((2 ^ (3 ^ s)) > 1)"),
        # Neither
        ('G ("a" => F "b")', 'G ("a" => (F "b"))'),
        ('G ("a" => X !s=1)', 'G ("a" => (X (!(s = 1))))'),
        ('GF "a" W "b"', '(G (F "a")) W "b"'),
    ],
)
def test_text_with_one_meaning_gets_it(text, meaning, dialect):
    assert to_text(read(text, dialect=dialect).path) == meaning


@pytest.mark.parametrize("text", ['F "a" & p & q', "G (p => q | r)", "F !p=q", "F !s=1", "F !(s=1) & p | q"])
def test_readings_that_differ_only_in_form_are_one(text):
    assert read(text) == read(text, dialect="storm")


@pytest.mark.parametrize(
    "text",
    ['"a" U "b" U "c"', 'G F "a" => G F "b"', 'G ("a" => F "b" & "c")', 'G ("b" => F ("a" & s=1 | s=2))'],
)
def test_text_that_neither_tool_reads_is_not_guessed(text):
    with pytest.raises(InputError, match="parentheses"):
        read(text)


@pytest.mark.parametrize("dialect", [None, "prism", "storm"])
@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("(Pmax>0 [F p]) ? (Pmin=? [F p || F q]) : 0", "Pmax>0 [ F p ] ? Pmin=? [ F p || F q ] : 0"),
        ('"a" & "b" ? T=? [F p] : 0', '("a" & "b") ? T=? [ F p ] : 0'),
        ('2 * ("a" ? T=? [F p] : 0)', '2 * ("a" ? T=? [ F p ] : 0)'),
        ('(T>1 [F p]) = ("a")', 'T>1 [ F p ] = "a"'),
    ],
)
def test_prisms_expressions_take_storms_queries(text, meaning, dialect):
    assert to_text(parse_property(text, dialect=dialect).formula) == meaning


def test_storm_reads_a_negated_comparison_by_the_types():
    assert to_text(read("F !x=y & p", dialect="storm", booleans={"p"}).path) == "F (!((x = y) & p))"
    assert to_text(read("F !x=y & p", booleans={"x", "y", "p"}).path) == "F (((!x) = y) & p)"
    with pytest.raises(InputError, match="depends on the types"):
        read("F !x=y & p", dialect="storm")
    with pytest.raises(InputError, match="read this differently"):
        read('F "a" & (!x=y)=p | q')


def random_path(rng, depth):
    """Text with few parentheses, so that precedence decides."""
    if depth == 0:
        simple = ['"a"', '"b"', "p", "q", "true", "s=1", "s=z", "z<0", "p=q", "s+1>2*z", "-z^2=1", "s/2<=0.5"]
        return rng.choice([*simple, "(s)!=1", "min(s,z)=0", "s-z-1=0", "s<2=p", "(p?s:z)=1", "(z<0)"])

    def part():
        return random_path(rng, rng.randrange(depth))

    forms = ["{} & {}", "{} | {}", "!{}", "({})"] * 4 + ["{} => {}", "{} ? {} : {}", "F {}", "G {}", "X {}"]
    forms += ["({} U {})", "F<=N-1 {}", "({} U[1,2] {})", "P>0.5 [ F {} ]", "{} & {} | {}", "{} <=> {}"]
    form = rng.choice(forms)
    return form.format(*(part() for _ in range(form.count("{}"))))


def comparable(node):
    return canonical(substitute(node, {"N": Constant(3)}, {}))


def test_random_text_is_read_as_storm_reads_it(storm):
    rng = random.Random(1)
    accepted = ambiguous = prism_only = 0
    for _ in range(1500):
        text = f"P=? [ {random_path(rng, 4)} ]"
        printed = storm.printed(text)
        try:
            ours = parse_property(text, booleans=BOOLEANS).formula
        except InputError as error:
            ours = None
            is_ambiguous = "read this differently" in str(error)
        if printed is None:
            prism_only += ours is not None
            assert ours is None or same_meaning(ours, parse_property(text, dialect="prism").formula), text
            continue
        accepted += 1
        theirs = comparable(parse_storm_formula(printed))
        assert comparable(parse_property(text, dialect="storm", booleans=BOOLEANS).formula) == theirs, text
        if ours is None:
            assert is_ambiguous, text
            ambiguous += 1
        else:
            assert comparable(ours) == theirs, text
    assert min(accepted - ambiguous, 10 * ambiguous, 10 * prism_only) > 500


def test_random_text_has_the_value_that_storm_gives_it(storm):
    """Checks the reading without relying on how Storm prints."""
    rng = random.Random(2)
    checked = 0
    while checked < 40:
        text = f"P=? [ X ({random_path(rng, 3)}) ]"
        if "N-1" in text or "[1,2]" in text or (printed := storm.printed(text)) is None:
            continue
        expected = storm.value(text)
        assert storm.value(to_storm(parse_property(text, dialect="storm", booleans=BOOLEANS).formula)) == expected, text
        assert storm.value(to_storm(parse_storm_formula(printed))) == expected, text
        checked += 1


def test_written_text_reads_back():
    rng = random.Random(3)
    count = 0
    for _ in range(500):
        try:
            node = read(random_path(rng, 4), dialect="prism")
        except InputError:
            continue
        count += 1
        assert parse_property(to_text(node), dialect="prism").formula == node
        assert canonical(parse_property(to_text(node)).formula) == canonical(node)
    assert count > 300
