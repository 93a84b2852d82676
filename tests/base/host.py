"""A host program that sets a floating-point mode, then imports and uses the package, and prints what it got."""

import ctypes
import pickle
import sys
from pathlib import Path

LIBM = ctypes.CDLL("libm.so.6")
# The bits to flip in the control words of the x87 and of SSE.
MODES = {
    "default": (0, 0),
    "flush to zero": (0, 0x8000),
    "denormals are zero": (0, 0x0040),
    "downward": (0x0400, 0x2000),
    "upward": (0x0800, 0x4000),
    "short long doubles": (0x0100, 0),
    "libraries": (0, 0),
}
WALK = """dtmc
const double p = 0.3;
module walk
  s : [0..150] init 70;
  [] s>0 & s<150 -> p : (s'=s+1) + p : (s'=s-1) + 1-2*p : true;
  [] s=0 -> (s'=1);
  [] s=150 -> (s'=149);
endmodule
rewards true : s/7; endrewards
"""
RARE = """mdp
module rare
  s : [0..41];
  [] s<40 -> 1e-10 : (s'=s+1) + 1-1e-10 : (s'=41);
  [] s<40 -> 3e-10 : (s'=s+1) + 1-3e-10 : (s'=41);
  [] s>=40 -> true;
endmodule
"""


def control_words(flips=(0, 0)):
    """glibc's `fenv_t` on x86-64 starts with the first and ends with the second. The flags are left out."""
    words = (ctypes.c_uint32 * 8)()
    LIBM.fegetenv(words)
    words[0] ^= flips[0]
    words[7] ^= flips[1]
    LIBM.fesetenv(words)
    return words[0] & 0xFFFF, words[7] & ~0x3F


def answers(sgps):
    walk, rare = sgps.load("walk.prism"), sgps.load("rare.prism")
    yield sgps.model_checking(rare, "P>0 [ F<=50 s=40 ]")[0]
    for model, properties in (
        (rare, ["Pmin=? [ F<=50 s=40 ]", "Pmax=? [ F s=32 ]"]),
        (walk, ["R=? [ F s=0 ]", "S=? [ s<9 ]", "R=? [ C<=3000 ]"]),
    ):
        for result in sgps.check_all(model, properties):
            yield result.get_lower_bound(0), result.get_value(5), result.get_min(), result.to_numpy(), str(result)
    yield sgps.model_checking(rare, "Pmax=? [ F s=40 ]").policy.columns["choice"]
    yield sgps.derivatives(walk, "R=? [ F s=0 ]")
    reduction = sgps.preprocess(walk, "P=? [ s>0 U s=150 ]")
    reduction.write("product.drn")
    yield Path("product.drn").read_text(), reduction.explain().to_json()
    try:
        sgps.load("walk.prism", {"p": "a"})
    except sgps.InputError as error:
        yield str(error)
    yield sgps.model_checking(sgps.load("walk.prism", {"p": "1e-7"}), "P=? [ F<=10000000000 s=0 ]").to_numpy()


if __name__ == "__main__":
    Path("walk.prism").write_text(WALK)
    Path("rare.prism").write_text(RARE)
    mode = control_words(MODES[sys.argv[1]])
    # The threads of BLAS start now.
    import numpy as np

    if sys.argv[1] == "libraries":
        import gmpy2

        np.seterr(all="raise")
        gmpy2.set_context(gmpy2.context(precision=5, round=gmpy2.RoundUp))
    import sgps_storm

    found, errors = [], np.geterr()
    for answer in answers(sgps_storm):
        assert (control_words(), np.geterr()) == (mode, errors)
        found.append(answer)
    sys.stdout.buffer.write(pickle.dumps(found))
