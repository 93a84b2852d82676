"""Our explorer, and Storm on the text that we print for it, build what Storm builds from the file itself."""

import random

import numpy as np
import pytest

from sgps_storm.base.options import Options
from sgps_storm.explore.space import Search, explore
from sgps_storm.language.syntax import Cumulative, Label, Reward
from sgps_storm.source.cache import Cache
from sgps_storm.source.explored import Needs
from sgps_storm.source.program import ProgramSource
from tests.explore.support import ROUNDS, assert_as_storm_builds, assert_close, compiled, explored, written
from tests.oracles.chains import MODELS
from tests.oracles.programs import KINDS, Listing, random_jani, random_program, storm_program

FORMS = ("prism", "converted", "jani")


def random_file(folder, form, kind, seed, several_initial=False):
    rng = random.Random(f"{kind}{seed}")
    if form == "jani":
        return written(folder, random_jani(rng, kind))
    path = written(folder, random_program(rng, kind, several_initial=several_initial))
    return path if form == "prism" else written(folder, str(storm_program(path).to_jani([])[0]))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", FORMS)
def test_random_programs(tmp_path, form, kind):
    sizes = [
        assert_as_storm_builds(random_file(tmp_path, form, kind, seed, seed % 4 == 0), exact=seed % 3 == 0)
        for seed in range(12 * ROUNDS)
    ]
    assert max(sizes) > 100


@pytest.mark.parametrize(
    ("name", "constants"),
    [
        ("brp", "N=8,MAX=2"),
        ("crowds", "TotalRuns=2,CrowdSize=5"),
        ("egl", "N=2,L=2"),
        ("haddad_monmege", "N=10,p=0.7"),
        ("herman", ""),
        ("leader", ""),
        ("nand", "N=5,K=2"),
        ("stress/buffer", "N=20"),
        ("stress/rover", "W=10"),
    ],
)
def test_benchmark_models(name, constants):
    assert assert_as_storm_builds(MODELS / f"{name}.prism", constants) > 10


@pytest.mark.parametrize("seed", range(3))
def test_a_generated_file_with_commands_and_cases_for_single_states(tmp_path, seed):
    """So many that commands are indexed, and sums and disjunctions searched."""
    rng = random.Random(seed)

    def case():
        parts = [f"s={rng.randrange(40)}", f"t={rng.randrange(-2, 2)}", rng.choice(["b", "!b"]), "s>t*t"]
        return " & ".join(rng.sample(parts, rng.choice([4, 4, 3, 3, 2])))

    def update():
        return f"0.5:(s'={rng.randrange(40)})&(t'={rng.randrange(-2, 2)})&(b'={rng.choice(['b', '!b'])})"

    commands = "".join(f"[{rng.choice(['', 'go'])}] {case()} -> {update()} + {update()};" for _ in range(400))
    items = "".join(f"{rng.choice(['', '[]', '[go]'])} {case()} : {rng.randint(1, 9)}/4;" for _ in range(600))
    text = f"""{KINDS[seed]} module m s:[0..39]; t:[-2..1]; b:bool; [] s=0 -> {update()} + {update()}; {commands}
        endmodule rewards "r" {items} endrewards label "some" = {" | ".join(f"s<39 & {case()}" for _ in range(50))};"""
    assert assert_as_storm_builds(written(tmp_path, text)) > 100
    program = compiled(written(tmp_path, text))
    space = explore(Search(program, Options()))
    assert np.array_equal(space.truths(program.table.entry(Label("deadlock"))), space.model.labels["deadlock"])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", ["prism", "jani"])
def test_storm_builds_the_same_from_our_text(tmp_path, form, kind):
    for seed in range(6 * ROUNDS):
        path = random_file(tmp_path, form, kind, seed)
        model, own = explored(path), ProgramSource(compiled(path), storm_builds="it was asked for")
        labels = list(map(Label, own.label_names))
        found = Listing.of(Cache(own).explored(Needs(labels), Options(), print).storm)
        order = np.lexsort([model.targets, model.sources()])
        assert np.array_equal(found.edges, np.column_stack([model.sources(), model.targets])[order]), seed
        assert_close(found.weights, model.rates()[order])
        assert all(found.labels[name] == mask.nonzero()[0].tolist() for name, mask in model.labels.items())

        # With JANI's rewards, the states may come in another order.
        built = Cache(own).explored(Needs([Reward(Cumulative(), name) for name in own.reward_names]), Options(), print)
        found, arranged = Listing.of(built.storm), np.sort if form == "jani" else np.asarray
        for name, printed in built.storm_rewards.items():
            in_steps = found.action_rewards.get(printed, np.zeros(model.rows))
            assert_close(arranged(model.state_rewards[name]), arranged(found.state_rewards[printed]))
            assert_close(arranged(model.action_rewards[name]), arranged(in_steps))
