import pytest

from sgps_storm.base.errors import UnsupportedError
from sgps_storm.language import (
    canonical,
    parse_expression,
    parse_property,
    parse_storm_formula,
    to_storm,
)


def translated(text):
    return to_storm(parse_property(text).formula)


@pytest.mark.parametrize(
    ("text", "by_hand"),
    [
        ('P=? [ X X ("a" => "b") ]', 'P=? [ X X (!"a" | "b") ]'),
        ('P=? [ X X ("a" <=> "b") ]', "P=? [ X X ((s=1 | z=-1) = q) ]"),
        ('P=? [ X X ("a" != "b") ]', "P=? [ X X ((s=1 | z=-1) != q) ]"),
        ('P=? [ X X ("b" ? "a" : p) ]', "P=? [ X X (q ? (s=1 | z=-1) : p) ]"),
        ("P=? [ z=-3 W s=2 ]", "P=? [ (z=-3 U s=2) | (G z=-3) ]"),
        ("P=? [ z>-3 W<=1 s=1 ]", "P=? [ s=1 | (z>-3 & (X (s=1 | z>-3))) ]"),
        ('P=? [ s=2 R !"b" ]', "P=? [ (!q U (!q & s=2)) | (G !q) ]"),
        ("P=? [ G<=2 s<2 ]", "P=? [ s<2 & (X s<2) & (X X s<2) ]"),
        ("P=? [ X mod(z,3)=0 ]", "P=? [ X (z=-3 | z=0) ]"),
        ("P=? [ X X s/2=0.5 ]", "P=? [ X X s=1 ]"),
        ("P=? [ F<=6/2 s=3 ]", "P=? [ F<=3 s=3 ]"),
        ("P>2/3 [ X s=1 ]", "P>0.6 [ X s=1 ]"),
        ("P>N/4 [ X s=1 ]", "P>0.75 [ X s=1 ]"),
        ("0.4 < P=? [ X s=1 ]", "P>0.4 [ X s=1 ]"),
        ("P=? [ X s=1 ] = 1/2", "P>=0.5 [ X s=1 ]"),
        ('R{"cost"}=? [ F s=3 ]', 'R{"cost"}=? [ F s=3 ]'),
        ('R{"cost"}=? [ C<=2*2 ]', 'R{"cost"}=? [ C<=4 ]'),
        ('R{"cost"}=? [ I=N ]', 'R{"cost"}=? [ I=3 ]'),
    ],
)
def test_rewritten_text_has_the_same_value(storm, text, by_hand):
    assert storm.value(translated(text)) == storm.value(by_hand)


@pytest.mark.parametrize(
    "text",
    [
        'P=? [ (!(G "a")) | "b" ]',
        'P=? [ !(F ("a" & "b")) ]',
        "P=? [ (F p) || (q U p) ]",
        "P=? [ p U steps<=3 q ]",
        'P=? [ p U{"cost"}<=3,steps>1 q ]',
        'P=? [ multi(p U{"cost"}<=3 q, p U{"time"}<=4 q) ]',
        'P=? [ HOA: {"x.hoa", "p" -> "a", "q" -> s=1} ]',
        "P=? [ F z/0.15<s^0.5 & log(s,2)>1e-40 ]",
        "P=? [ F s%2=0 & exactlyOneOf(p,q) ]",
        'R{"time"}min=? [ C<=3 ]',
        'R{"time"}>3 [ C ]',
        'R=? [ C{"cost"}<=3 ]',
        "R=? [ S ]",
        "R=? [ F p || F q ]",
        "R=? [ Cdiscount=0.9 ]",
        "R=? [ C<=3 discount=0.9 ]",
        'LRAmax>0.5 [ p & "a" ]',
        "Tmin<3 [ F p ]",
        'multi(Pmax=? [ F p ], R{"time"}<=3 [ C ])',
    ],
)
def test_storm_reads_our_text_as_it_read_the_original(storm, text):
    printed = storm.printed(text)
    assert storm.printed(to_storm(parse_storm_formula(printed))) == printed
    if "%" not in text:
        assert storm.printed(translated(text)) == printed


def test_quantiles(storm):
    text = translated('quantile(min L, P>0.5 [ F{"cost"}<=L p ])')
    assert storm.printed(text) == 'quantile(L, P>1/2 [true Urew{"cost"}<=L (p)])'


@pytest.mark.parametrize(
    "text", ["1 - P=? [ F p ]", "P=? [ F p ] < P=? [ F q ]", "E [ F p ]", "filter(first, p)", "R{2}=? [ C ]"]
)
def test_what_storm_cannot_say(text):
    with pytest.raises(UnsupportedError, match="Storm cannot check"):
        translated(text)


@pytest.mark.parametrize(
    "text",
    [
        "s=5 & z/60<0.1",
        "p & q & (s=1 & z=-2)",
        "round(s/2)=1+2+z+3",
        "min(s,z,2)<pow(2,-1)",
        "z/0.5<1/3",
        "true & 1<2 & p",
    ],
)
def test_an_atom_matches_the_name_of_its_label(storm, text):
    assert canonical(parse_storm_formula(storm.printed(text))) == canonical(parse_expression(text))


@pytest.mark.parametrize("text", ["mod(z,3)=0", "p <=> q", "s>1e30"])
def test_a_rewritten_atom_matches_the_name_of_its_label(storm, text):
    atom = parse_expression(text)
    assert canonical(parse_storm_formula(storm.printed(to_storm(atom)))) == canonical(atom)


@pytest.mark.parametrize("printed", ["P=? [F (sin(x) > 0)]", "P=? [true U<=((3 / 2) * 2) (s = 3)]"])
def test_doubtful_printed_text_is_left_to_storm(printed):
    with pytest.raises(UnsupportedError):
        parse_storm_formula(printed)
