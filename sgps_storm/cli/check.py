"""Compute the value of properties in the initial states of a model."""

import argparse
from dataclasses import replace
from operator import itemgetter
from typing import Any

from sgps_storm.base.arrays import States
from sgps_storm.base.errors import InputError, ParetoAnswer
from sgps_storm.base.memory import prepare_heap
from sgps_storm.base.progress import phase
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.summary import summary
from sgps_storm.cli import printing
from sgps_storm.cli.answers import Answer, answer_each
from sgps_storm.cli.evaluators import evaluator_for
from sgps_storm.cli.failures import warn
from sgps_storm.cli.options import add_check_arguments, inputs_of, options_of, request_of
from sgps_storm.cli.supervisor import supervised
from sgps_storm.formats.dispatch import output_kind
from sgps_storm.formats.outputs import check_outputs, require_table_name
from sgps_storm.formats.showing import aligned
from sgps_storm.language import Property
from sgps_storm.language.syntax import Cumulative, Filter, Multi, Node, Reward
from sgps_storm.language.tree import asks_for_front
from sgps_storm.solve.question import Estimate
from sgps_storm.source.explored import Explored, Needs
from sgps_storm.source.loading.load import load

EXAMPLES = """examples:
  sgps-storm check brp.prism --constants N=64,MAX=5 --prop 'P=? [ F "error" ]'
  sgps-storm check brp.pm brp.pctl -const N=64,MAX=5 --name p1 --json
  sgps-storm check model.drn --ltl 'G(request -> F grant)' --exact
  sgps-storm check robot.prism --prop 'Pmax=? [ !"hazard" U "home" ]' --policy plan.csv --induced plan.drn
  sgps-storm check model.jani"""

_OUTPUTS = ("values", "distribution", "policy", "induced", "plot")
_FEW_STATES = 10_000
"""Several properties explore different parts. Up to here, their summary gives the whole model if that is near."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_check_arguments(parser)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print only JSON on standard output")
    add("--values", metavar="FILE.csv", help="write the variables and the value of every reachable state")
    add("--distribution", metavar="FILE.csv", help="write the long-run distribution of a chain")
    add("--policy", metavar="FILE.csv", help="write an optimal policy of an MDP, for one property")
    add("--all-states", action="store_true", help="make that policy optimal from every state, and list them all")
    add("--induced", metavar="FILE", help="write the chain that the policy induces: .drn, .umb or .tra")
    add("--plot", metavar="FILE", help="draw the Pareto front of a multi(...): .pdf, .png or .svg")


def run(arguments: argparse.Namespace) -> int:
    if arguments.all_states and arguments.policy is None and arguments.induced is None:
        raise InputError("--all-states needs --policy or --induced. For the values of all states, use --values.")
    if arguments.induced is not None:
        output_kind(arguments.induced)
    if arguments.plot is not None:
        from sgps_storm.sweep.fronts import require_drawable

        require_drawable(arguments.plot)
    check_outputs({f"--{name}": getattr(arguments, name) for name in _OUTPUTS}, inputs_of(arguments))
    for table in filter(None, (arguments.values, arguments.distribution, arguments.policy)):
        require_table_name(table)
    return supervised(lambda: _check(arguments), arguments.timeout)


def _check(arguments: argparse.Namespace) -> int:
    prepare_heap()
    options, request = options_of(arguments), request_of(arguments)
    wants_policy = arguments.policy is not None or arguments.induced is not None
    wants_table = arguments.values is not None or arguments.distribution is not None
    loaded = load(
        replace(request, variables=wants_table or wants_policy, is_property_optional=wants_table), options, warn
    )
    # An induced chain is written with all reward structures.
    rewards = [Reward(Cumulative(), name) for name in loaded.cache.source.reward_names if arguments.induced is not None]
    needs = Needs(rewards, valuations=wants_table, actions=wants_policy)
    if not loaded.queries and (arguments.values is not None or wants_policy):
        raise InputError("There is no property to check. Give one with --prop, --ltl or --hoa.")
    queries = [loaded.only_query("A policy")] if wants_policy else loaded.queries
    if arguments.plot is not None and not asks_for_front(loaded.only_query("A plot").formula):
        raise InputError("--plot draws a Pareto front, so the property must be a multi(...) with several =? in it.")
    columns: list[tuple[str, Any]] = []

    def answer(query: Property) -> Answer:
        evaluator = evaluator_for(loaded, arguments, options, needs)
        written = _write_policy(evaluator, query, arguments) if wants_policy else {}
        fields, lines, everywhere = answer_of(evaluator, query.formula, arguments.values is not None, arguments.plot)
        written |= {"plot": arguments.plot} if "pareto" in fields and arguments.plot is not None else {}
        if everywhere is not None:
            columns.append(("value" if len(queries) == 1 else query.name or query.text, everywhere))
        lines += [f"  wrote    {path}" for path in written.values()]
        return printing.record(query, evaluator.context.stats, **fields, **written), lines

    def size(explored: int) -> tuple[int, int] | None:
        traits = loaded.cache.source.traits
        is_cheap = traits.is_program and not traits.storm_builds and explored <= _FEW_STATES
        return loaded.cache.size_within(2 * explored, options) if is_cheap else None

    status = answer_each(queries, answer, arguments.json, compact=True, size=size)
    if columns or arguments.distribution is not None:
        from sgps_storm.check import listing

        evaluator = evaluator_for(loaded, arguments, options, needs)
        if columns and arguments.values is not None:
            listing.write_table(arguments.values, evaluator.whole(), columns)
        if arguments.distribution is not None:
            shares = listing.long_run_distribution(evaluator)
            listing.write_table(arguments.distribution, evaluator.whole(), [("probability", shares)])
    return status


def answer_of(
    evaluator: Evaluator, formula: Node, wants_all: bool, plot: str | None = None
) -> tuple[printing.Record, list[str], Any]:
    """The fields of a result, its lines, and perhaps its values in all states. A front is drawn into `plot`."""
    exact, everywhere = evaluator.traits.is_exact, None
    printed = formula if isinstance(formula, Filter) and formula.operator.startswith("print") else None
    try:
        if wants_all or printed:
            from sgps_storm.check import listing

            evaluator.needs = replace(evaluator.needs, valuations=True)
            everywhere = listing.in_every_state(evaluator, formula)
        estimate = summary(evaluator, formula, everywhere)
    except ParetoAnswer as answer:
        if not isinstance(formula, Multi):
            raise
        if plot is not None:
            from sgps_storm.sweep.fronts import draw_front

            draw_front(answer.front, plot)
        return printing.front_fields(answer.front), answer.front.lines(), None
    fields = printing.value_fields(estimate.values, exact) | printing.bound_fields(estimate)
    lines = [printing.value_text(fields)]
    if printed and everywhere:
        fields["states"] = _listed(
            evaluator.whole(), listing.printed_states(evaluator, printed, everywhere.values), everywhere
        )
        rows = [(_described(each), printing.value_text(each)) for each in fields["states"]]
        lines += ["  " + line for line in aligned(rows, "<<")] if rows else []
    return fields, lines, everywhere and everywhere.values


def _listed(explored: Explored, states: States, everywhere: Estimate) -> list[printing.Record]:
    chosen = everywhere.map(lambda values: values[states].tolist())
    columns = {name: column[states].tolist() for name, column in explored.variables.items()}
    return [
        {
            "state": state,
            "variables": {
                name: printing.value_fields(column[place], explored.traits.is_exact)["value"]
                for name, column in columns.items()
            },
            **printing.value_fields(chosen.values[place], explored.traits.is_exact),
            **printing.bound_fields(chosen.map(itemgetter(place))),
        }
        for place, state in enumerate(states.tolist())
    ]


def _described(listed: printing.Record) -> str:
    pairs = [f"{name}={str(value).lower()}" for name, value in listed["variables"].items()]
    return f"({', '.join(pairs)})" if pairs else f"state {listed['state']}"


def _write_policy(evaluator: Evaluator, query: Property, arguments: argparse.Namespace) -> printing.Record:
    from sgps_storm.check.induced import Optimal
    from sgps_storm.check.writing import write_with_costs
    from sgps_storm.policies import policy_of

    evaluator.remember()
    table, chain = arguments.policy, arguments.induced
    optimal = Optimal(evaluator, query.formula, everywhere=arguments.all_states)
    with phase("write", evaluator.context.stats.seconds):
        if chain is not None:
            write_with_costs(chain, optimal.chain.labelled_model(), evaluator.source, warn)
        if table is not None:
            policy_of(optimal.controller).write(table)
    return {key: path for key, path in (("policy", table), ("induced", chain)) if path is not None}
