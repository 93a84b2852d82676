"""What a user of stormpy alone would run: `stormpy_script.py MODEL CONSTANTS PROPERTY [PROPERTY_FILE]`.

It prints the seconds of the build as soon as that is done, and then those of the check and the largest initial value.
A truth value is that of all initial states.
"""

import sys
from pathlib import Path
from time import perf_counter

import stormpy


def parsed(path, constants, text, property_file=None):
    """A program and its property. That of a JANI file or a property file is given by name."""
    if path.endswith(".jani"):
        program, properties = stormpy.parse_jani_model(path)
    else:
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
        if property_file is None:
            program = stormpy.instantiate_constants(program, constants)[0]
            return program, stormpy.parse_property(text, program)
        # Storm no longer reads the `R[exp]` of some of QComp's files. The expectation is what a plain `R` asks for.
        properties = stormpy.parse_properties(Path(property_file).read_text().replace("R[exp]", "R"), program)
    program, properties = stormpy.instantiate_constants(
        program, constants, [each for each in properties if each.get_name() == text]
    )
    return program, properties[0]


def initial_value(model, result):
    if hasattr(result, "get_value"):
        return max(map(result.get_value, model.initial_states))
    return all(result[state] for state in model.initial_states)


if __name__ == "__main__":
    path, _, text = sys.argv[1:4]
    stormpy.developer.set_log_level(stormpy.developer.LogLevel.ERR)
    program, prop = (None, stormpy.parse_property(text)) if path.endswith(".drn") else parsed(*sys.argv[1:])
    start = perf_counter()
    model = stormpy.build_model_from_drn(path) if program is None else stormpy.build_model(program, [prop])
    print((built := perf_counter()) - start, flush=True)
    result = stormpy.model_checking(model, prop, only_initial_states=True)
    print(perf_counter() - built, initial_value(model, result))
