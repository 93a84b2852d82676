"""A bad model is refused with its line and state, an endless one at a limit, and a long one can be stopped."""

import signal
from fractions import Fraction

import pytest

import sgps_storm
from sgps_storm.base.errors import InputError, LimitError
from sgps_storm.base.limits import Limits
from tests.explore.support import explored, written

COUNTER = "dtmc\nmodule m\nx:[0..9]; b:bool init true;\n[] x<3 -> (x'=x+1);\n[go] x=3 -> {};\nendmodule\n"
LARGE = "dtmc module m x:[0..9999]; y:[0..9999]; [] true -> 0.5:(x'={}) + 0.5:(y'=mod(y+1,9999)); endmodule"


def check(path, query="P=? [ F false ]", exact=False, **arguments):
    return sgps_storm.model_checking(sgps_storm.load(path, exact=exact), query, **arguments)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("partner", ["", "module n [go] true -> true; endmodule"])
@pytest.mark.parametrize(
    ("updates", "reason"),
    [
        ("(x'=x+7)", "an update takes x to 10, out of its range 0..9"),
        ("(x'=-1)", "an update takes x to -1, out of its range 0..9"),
        ("0.5:true + 1/x:(x'=4)", "the probabilities of this command sum to 0.833333333333, not 1"),
        ("(2-x):true + 2:(x'=4)", "the weight -1 is negative"),
        ("1/(x-3):true", "a division by zero, .* gives inf where a finite number is needed"),
        ("(x'=mod(5, x-3))", "a division by zero"),
        ("(x'=floor(1/0))", "a division by zero, .* gives inf where a finite number is needed"),
        ("(x'=x/2)", "an integer is needed, but the value is 1.5"),
        ("(x'=min(4, pow(x, 50)))", "an integer is too large for 64 bits"),
        ("log(-x, 2):true", ".* a function outside its domain, gives nan where a finite number is needed"),
    ],
)
def test_a_fault_has_its_line_and_its_state(tmp_path, updates, reason, partner, exact):
    with pytest.raises(InputError, match=rf"model.prism, line 5: in the state \(x=3, b=true\), {reason}\.\n  \[go\]"):
        check(written(tmp_path, COUNTER.format(updates) + partner), exact=exact)


def test_a_fault_in_a_guard_or_a_reward(tmp_path):
    with pytest.raises(InputError, match=r"line 4: in the state \(x=2, b=true\), a division by zero"):
        check(written(tmp_path, COUNTER.format("true").replace("x<3", "mod(1,2-x)>=0")))
    with pytest.raises(InputError, match=r"line 7: in the state \(x=1, b=true\), a division by zero"):
        check(written(tmp_path, COUNTER.format("true") + "rewards b : 1/(x-1); endrewards"), "R=? [ F x=3 ]")


@pytest.mark.parametrize(
    ("weight", "expected"),
    [
        ("pow(0.5, 500*x)", Fraction(1, 2**1500)),
        ("1-(1-pow(0.5, 30*x))", Fraction(1, 2**90)),
        ("pow(0.1, x) - 0.001", 0),
        ("pow(0.5, 500*x) * (x-3)", 0),
        ("pow(0.3, 50*x) - pow(0.3, x*50)", 0),
        ("(x*0.1=0.3 ? 1/x : 0)", Fraction(1, 3)),
    ],
)
def test_exact_weights_that_doubles_cannot_tell_from_zero(tmp_path, weight, expected):
    path = written(tmp_path, COUNTER.format(f"{weight}:(x'=4) + 1-({weight}):(x'=5)"))
    assert Fraction(str(check(path, "P=? [ F x=4 ]", exact=True).get_value(0))) == expected


def test_a_command_that_waits_in_vain_has_no_fault(tmp_path):
    assert explored(written(tmp_path, COUNTER.format("(x'=10)") + "module n [go] false -> true; endmodule")).states == 4


def test_the_first_fault_is_the_same_with_any_number_of_threads(tmp_path):
    path, messages = written(tmp_path, LARGE.format("x+y>300 ? 10000 : x+1")), set()
    for threads in (1, 2, 5):
        with pytest.raises(InputError) as caught:
            explored(path, threads=threads)
        messages.add(str(caught.value))
    assert len(messages) == 1


@pytest.mark.parametrize("query", ["P=? [ F calm=9 ]", "S=? [ b ]"])
@pytest.mark.parametrize("step", ["n+1", "n-2", "n+1-2*mod(calm,2)"])
def test_an_endless_model_names_the_variable_that_grows(tmp_path, step, query):
    text = f"""dtmc module m calm:int; n:int; b:bool;
        [] true -> 0.5:(n'={step})&(calm'=min(calm+1,4)) + 0.5:(b'=!b); endmodule"""
    with pytest.raises(LimitError, match=r"the variable n has reached -?\d+ and keeps growing.*--max-unbounded-states"):
        check(written(tmp_path, text), query, limits=Limits(unbounded_states=5000))


def test_a_variable_that_outgrows_an_int(tmp_path):
    with pytest.raises(LimitError, match="n keeps growing"):
        check(written(tmp_path, "dtmc module m n:int init 1; [] true -> (n'=2*n); endmodule"))


def test_an_initial_condition_does_not_enumerate_the_ranges(tmp_path):
    variables = "".join(f"v{number}:[0..1000000];" for number in range(6))
    condition = " & ".join(f"v{number}+v{number + 1}=1" for number in range(5))
    assert explored(written(tmp_path, f"dtmc module m {variables} endmodule init {condition} endinit")).states == 2


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("update", ["mod(x+1,9999)", "min(x+1,9999)"], ids=["whole", "slices"])
def test_progress_is_shown_and_ctrl_c_stops(tmp_path, on_every_poll, update, threads):
    shown = []

    def listener(phase, detail):
        if detail.endswith(" states"):
            shown.append(phase)
            signal.raise_signal(signal.SIGINT)

    on_every_poll(listener)
    with pytest.raises(KeyboardInterrupt):
        check(written(tmp_path, LARGE.format(update)), threads=threads, merging=False)
    assert shown == ["build"]
