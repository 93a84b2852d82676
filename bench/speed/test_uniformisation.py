"""One step of uniformisation on a chain that nothing reduces, against Storm's and against the memory's bandwidth."""

from concurrent.futures import ThreadPoolExecutor
from time import perf_counter

import numpy as np
import pytest
import stormpy

import sgps_storm
from sgps_storm.base.options import default_threads
from sgps_storm.storm import extract
from sgps_storm.transient._kernels import Stepper
from sgps_storm.transient.solver import Transient, chain_until

GENES = 6
LEVELS = {"in the cache": 6, "in memory": 10}
"""The highest level of each gene."""
STORM_ROUNDS = {"in the cache": 3, "in memory": 1}
STORM_STEPS = {1e-200: 3, 400: 571}
"""For two mean numbers of jumps, where Storm's Fox-Glynn weights end. Any mean from about 30 to 400 takes 571 steps."""


def ring_of_genes(levels):
    """Each gene represses the next, and no two have the same rates."""
    modules = [
        f"module g{gene} x{gene}:[0..{levels}]; "
        f"[] x{gene}<{levels} -> {20 + gene}/(1+x{(gene - 1) % GENES}):(x{gene}'=x{gene}+1); "
        f"[] x{gene}>0 -> {1 + gene / 8}*x{gene}:(x{gene}'=x{gene}-1); endmodule"
        for gene in range(GENES)
    ]
    return "\n".join(["ctmc", *modules, f'label "on" = x0={levels} & x2={levels} & x4={levels};'])


def seconds_of(work, *arguments, **options):
    start = perf_counter()
    work(*arguments, **options)
    return perf_counter() - start


def bandwidth(threads):
    """The bytes that so many threads read from memory in a second."""
    arrays = [np.ones(1 << 26) for _ in range(threads)]
    with ThreadPoolExecutor(threads) as pool:
        seconds = min(seconds_of(lambda: list(pool.map(np.max, arrays))) for _ in range(5))
    return sum(each.nbytes for each in arrays) / seconds


@pytest.mark.parametrize("name", LEVELS)
def test_one_step(benchmark, note, tmp_path, name):
    (path := tmp_path / "genes.sm").write_text(ring_of_genes(LEVELS[name]))
    built = sgps_storm.build_model(stormpy.parse_prism_program(str(path), prism_compatibility=True))
    threads, steps = default_threads(), 100
    model = extract.to_model(built, extract.initial_states(built), {})
    goal = extract.labels(built)["on"]
    chain = chain_until(model, model.exit_rates, ~goal, goal.astype(float), model.initial)
    stepper = Stepper(chain.rates, chain.leaks, chain.rate, chain.rewards, chain.roots)
    benchmark.pedantic(stepper.advance, (steps, None, threads), rounds=5, warmup_rounds=1)

    results = []

    def by_storm(jumps):
        # Storm's default, the sound setting, makes its pass again and again until the least value has its digits.
        query = stormpy.parse_property(f'P=? [ F<={jumps / chain.rate} "on" ]')
        results.append(stormpy.model_checking(built, query, environment=stormpy.Environment()))

    few, many = STORM_STEPS
    short, long = (min(seconds_of(by_storm, jumps) for _ in range(STORM_ROUNDS[name])) for jumps in (few, many))
    ours = Transient(chain, 1e-6, threads).at(many / chain.rate)[0][0]
    assert ours == pytest.approx(results[-1].get_value(model.initial[0]), rel=1e-4, abs=0)
    note(
        "uniformisation",
        name,
        ours=benchmark.stats["median"] / steps,
        storm=(long - short) / (STORM_STEPS[many] - STORM_STEPS[few]),
        transitions=chain.rates.transitions,
        bytes=stepper.bytes(),
        bandwidth=bandwidth(threads),
    )
