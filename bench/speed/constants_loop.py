"""A loop over a probability or rate: `constants_loop.py TOOL MODEL CONSTANTS PROPERTY NAME VALUE...`.

It prints each result. With the tool `storm`, it builds one parametric model and instantiates that.
"""

import sys


def by_load(path, constants, text, name, points):
    import sgps_storm

    for point in points:
        model = sgps_storm.load(path, f"{constants},{name}={point}")
        yield sgps_storm.model_checking(model, text).get_value(model.initial_states[0])


def by_instantiator(path, constants, text, name, points):
    import stormpy
    import stormpy.pars

    stormpy.developer.set_log_level(stormpy.developer.LogLevel.ERR)
    program = stormpy.instantiate_constants(stormpy.parse_prism_program(path, prism_compatibility=True), constants)[0]
    prop = stormpy.parse_property(text, program)
    parametric = stormpy.build_model[stormpy.RationalFunction](program, [prop])
    (parameter,) = parametric.collect_probability_parameters()
    instantiator = stormpy.pars.ModelInstantiator(parametric)
    for point in points:
        model = instantiator.instantiate({parameter: stormpy.RationalFunctionCoefficient(point)})
        yield stormpy.model_checking(model, prop, only_initial_states=True).get_value(model.initial_states[0])


if __name__ == "__main__":
    print(*(by_instantiator if sys.argv[1] == "storm" else by_load)(*sys.argv[2:6], sys.argv[6:]))
