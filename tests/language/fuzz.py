"""Damages properties. The readers must give a tree or a clear refusal, and a check a result or a clear refusal."""

import contextlib
import warnings

import sgps_storm
from sgps_storm.base import progress
from sgps_storm.base.errors import LimitError, SgpsError
from sgps_storm.language import parse_property, parse_property_file, parse_storm_formula
from tests.explore.test_fuzz import damaged_text
from tests.language.conftest import MODEL
from tests.language.test_files import FILE
from tests.language.test_limits import WORDS, use
from tests.oracles.chains import random_formula

LIMITS = sgps_storm.Limits(automaton_states=300, product_states=3000, formula_size=300, translation_seconds=5)
PROPERTIES = [
    'P=? [ !"b" U<=4 "a" & z<1 ]',
    "P>=0.25 [ G[1,3] s+1>z*2 ]",
    'P=? [ F "a" || G !p ]',
    'Pmax=? [ X P>0.5 [ F "b" ] ]',
    'R{"time"}=? [ F s=N ]',
    'Rmin=? [ C<=3 ] + R{"cost"}max=? [ I=2 ] / 2',
    "S=? [ p => mod(s, 2)=floor(z/3) ]",
    'R{"cost"}=? [ S ]',
    'filter(max, P=? [ F q ], "a" | min(s, z)=0)',
    'E [ F "a" ] & A [ G (p ? s : pow(2, s))>=0 ]',
    'T=? [ F "deadlock" | s=3 ]',
]


def cases(folder):
    """A function that tries one damaged property, which it makes from a random generator, and names the outcome."""
    paths = [folder / f"{kind}.prism" for kind in ("dtmc", "ctmc", "mdp")]
    for path in paths:
        path.write_text(MODEL.replace("dtmc", path.stem) + 'label "c" = p;')

    def case(rng):
        seed = rng.choice([*PROPERTIES, FILE, *[f"P=? [ {random_formula(rng)} ]"] * 4])
        text, dialect = damaged_text(seed, WORDS, rng), rng.choice([None, "prism", "storm"])
        with contextlib.suppress(SgpsError):
            for query in parse_property_file(text, dialect=dialect).queries:
                use(query.formula)
        with contextlib.suppress(SgpsError):
            use(parse_storm_formula(text))
        try:
            use(parse_property(text, dialect=dialect).formula)
            model = sgps_storm.load(rng.choice([paths[0], *paths]), exact=rng.random() < 0.2)
            # A step bound may ask for endless work. That is no fault as long as the work can be stopped.
            with warnings.catch_warnings(action="ignore"), progress.deadline(2, LimitError("stopped")):
                sgps_storm.model_checking(model, text, dialect=dialect, limits=LIMITS)
        except SgpsError:
            return "refused"
        return "checked"

    return case
