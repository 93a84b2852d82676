"""Explores a file, and compares the model with that of Storm's builder."""

import os

import numpy as np

from sgps_storm.base.options import Options
from sgps_storm.explore.space import Search, explore
from sgps_storm.source.loading.constants import parse_constants
from sgps_storm.source.loading.programs import ProgramFile
from sgps_storm.source.loading.request import file_text
from sgps_storm.storm import extract
from tests.oracles.programs import Listing, built_in_full, storm_program

ROUNDS = int(os.environ.get("SGPS_RANDOM_ROUNDS", "1"))


def written(folder, text, name=None):
    path = folder / (name or ("model.jani" if text.startswith("{") else "model.prism"))
    path.write_text(text)
    return str(path)


def compiled(path, constants="", exact=False):
    file = ProgramFile(file_text(str(path)), None, print)
    return file.compiled(parse_constants([constants]), exact, Options().limits)[0]


def explored(path, constants="", exact=False, threads=1, **arguments):
    return explore(Search(compiled(path, constants, exact), Options(threads=threads), **arguments)).model


def assert_close(found, expected):
    np.testing.assert_allclose(np.asarray(found, dtype=float), expected, rtol=1e-12, atol=0)


def assert_as_storm_builds(path, constants="", exact=False):
    """Returns the number of states. With one initial state, even their order must be Storm's."""
    built, model = built_in_full(storm_program(path, constants)), explored(path, constants, exact)
    expected, is_jani = Listing.of(built), str(path).endswith(".jani")
    assert (model.kind, model.states) == (built.model_type.name.lower(), built.nr_states)
    theirs = extract.variables(built, {})
    # For JANI, Storm puts the name of an automaton before those of its variables, and drops what is never assigned.
    names = {own: name for own in model.variables for name in theirs if is_jani and name.endswith(f"_{own}")}
    names |= {name: name for name in model.variables if name in theirs}
    assert names if is_jani else len(names) == len(theirs)
    shared, theirs = list(names), {own: theirs[name] for own, name in names.items()}
    renumbered = np.arange(model.states)
    if len(model.initial) > 1:
        ours, storms = (np.lexsort([columns[name] for name in shared]) for columns in (model.variables, theirs))
        renumbered[ours] = storms
    for name in shared:
        assert np.array_equal(model.variables[name], theirs[name][renumbered]), name

    starts = np.arange(model.states + 1) if model.choices is None else model.choices.astype(int)
    assert np.array_equal(np.diff(starts), np.diff([*expected.choices, built.nr_choices])[renumbered])
    rows = np.repeat(expected.choices[renumbered] - starts[:-1], np.diff(starts)) + np.arange(model.rows)
    edges = np.column_stack([rows[model.sources()], renumbered[model.targets]])
    order = np.lexsort(edges.T[::-1])
    assert np.array_equal(edges[order], expected.edges)
    assert_close(model.rates()[order], expected.weights)
    assert {name: sorted(renumbered[mask]) for name, mask in model.labels.items()} == expected.labels

    # PRISM gives a deadlock its reward, and so does JANI where time passes. Storm does not.
    moving = ~model.labels["deadlock"] | (is_jani and model.kind != "ctmc")
    assert set(built.reward_models) <= set(model.reward_names) or set(built.reward_models) == {""}
    for name in built.reward_models:
        own = name or model.reward_names[0]
        in_states = expected.state_rewards.get(name, np.zeros(model.states))[renumbered]
        assert_close(model.state_rewards[own][moving], in_states[moving])
        assert_close(model.action_rewards[own], expected.action_rewards.get(name, np.zeros(model.rows))[rows])

    for row in range(0, model.rows if not is_jani else 0, model.rows // 300 + 1):
        names = {
            model.actions.names[model.actions.numbers[edge]]
            for edge in range(model.offsets[row], model.offsets[row + 1])
        }
        named, storms = set(filter(str.isidentifier, names)), built.choice_labeling.get_labels_of_choice(rows[row])
        # An edge that several commands of a chain share has the name of the first.
        assert named == storms if model.kind == "mdp" else named <= storms and (names - named or named or not storms)
    return model.states
