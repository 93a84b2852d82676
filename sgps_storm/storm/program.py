"""Has Storm build a program."""

from collections.abc import Mapping, Sequence
from typing import Any

import stormpy

from sgps_storm.explore.compiled import Compiled
from sgps_storm.formats.files import memory_file
from sgps_storm.language.syntax import Label
from sgps_storm.storm import checker
from sgps_storm.storm.calls import explained
from sgps_storm.storm.printing import program_text
from sgps_storm.storm.values import value_type


def build(
    compiled: Compiled, labels: Mapping[str, int], rewards: Sequence[str], cut: Sequence[int] | None, variables: bool
) -> Any:
    """The stormpy model that Storm's builder makes of a program.

    `labels` are entries of the table. So is `cut`: Storm explores no further where `cut[0] U cut[1]` is decided.
    """
    if rewards:
        labels = {**labels, "deadlock": compiled.table.entry(Label("deadlock"))}
    printed = {f"l{entry}_": entry for entry in (*labels.values(), *(cut or ()))}
    text = program_text(compiled, printed, rewards)
    with memory_file(text.encode()) as path, explained(compiled.program.where):
        program = stormpy.parse_prism_program(path, prism_compatibility=True, simplify=not variables)
        formulas = [checker.parse('P=? [ "l{}_" U "l{}_" ]'.format(*cut), program).get_raw_formula()] if cut else []
        options = stormpy.BuilderOptions(formulas, program) if cut else stormpy.BuilderOptions()
        options.set_build_all_labels().set_build_all_reward_models().set_build_state_valuations(variables)
        model = stormpy.build_model[value_type(compiled.exact)](program, options=options)
    found = {name: model.labeling.get_states(f"l{entry}_") for name, entry in labels.items()}
    for name, states in found.items():
        if not model.labeling.contains_label(name):
            model.labeling.add_label(name)
        model.labeling.set_states(name, states)
    return model
