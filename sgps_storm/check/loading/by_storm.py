"""Has Storm build a program, with just what some properties need."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

from sgps_storm.base.errors import InputError
from sgps_storm.base.limits import Limits
from sgps_storm.base.options import Options
from sgps_storm.check.binding import condition_entry
from sgps_storm.check.loading.agreement import agree, doubles_may_mislead
from sgps_storm.check.on_the_fly import cut_of
from sgps_storm.check.program_subject import ProgramSubject
from sgps_storm.check.storm_subject import StormSubject
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.observer import until
from sgps_storm.explore.space import Search, Space
from sgps_storm.language import has_names, is_expression, to_text, walk
from sgps_storm.language.syntax import Filter, Label, Name, Node
from sgps_storm.language.tree import rebuild_formulas, split_threshold
from sgps_storm.storm import program
from sgps_storm.storm.printing import StormCannotBuild, variable_names


class _BuiltInFull(StormSubject):
    """Built before any property is known. Those that come may use the program's constants and formulas."""

    def __init__(self, built: Any, own: ProgramSubject) -> None:
        super().__init__(built, own.compiled.program.where)
        self._own, self.embedded = own, own.embedded

    def names(self) -> list[str]:
        return self._own.names()

    def booleans(self) -> set[str]:
        return self._own.booleans()

    def bound(self, formula: Node, limits: Limits) -> Node:
        return self._own.bound(formula, limits)


def built_by_storm(
    own: ProgramSubject, formulas: Sequence[Node] | None, options: Options, reason: str, *, variables: bool
) -> tuple[StormSubject, Callable[[Node], Node]]:
    """Also returns what gives a formula labels in place of its conditions. Without `formulas`, all is built."""
    compiled, labels = own.compiled, dict[str, int]()

    def labelled(node: Node) -> Node:
        is_condition = isinstance(node, Label) or (is_expression(node) and has_names(node))
        if not is_condition or (entry := condition_entry(node, compiled)) is None:
            return node if is_condition else rebuild_formulas(node, labelled)
        name = node.name if isinstance(node, Label) else f"({to_text(node)})"
        if name != "init":
            labels[name] = entry
        return Label(name)

    prepared = [labelled(each) for each in formulas or map(Label, compiled.program.labels)]
    rewards = own.reward_names if formulas is None else list(own.search.rewards)
    variables |= formulas is None or any(isinstance(part, Name) for each in prepared for part in walk(each))
    # The paper's strategies work on the whole model, as its tables do.
    may_cut = formulas is not None and len(formulas) == 1 and options.strategy == "auto"
    cut = cut_of(_query_of(formulas[0]), compiled) if may_cut and formulas else None
    search = replace(own.search, observer=until(*cut) if cut else None, rewards=rewards)
    # Storm lets most faults of a model pass, so our explorer looks for them first. That takes a twentieth of the time.
    space: Space | None = _without_faults(own, search, labels)
    if not doubles_may_mislead(compiled.table):
        space = None
    elif own.kind == "ma":
        # We build no Markov automata, so we compare the CTMC of the same commands, which has all of its states.
        chain = copy(compiled)
        chain.program = replace(compiled.program, kind="ctmc")
        _built(chain, labels, rewards, cut, False, Space(replace(search, compiled=chain)))
        space = None
    subject = _built(compiled, labels, rewards, cut, variables, space, own if formulas is None else None)
    subject.builder, subject.builder_reason = "storm", reason
    return subject, labelled


def _without_faults(own: ProgramSubject, search: Search, labels: Mapping[str, int]) -> Space:
    space = own.explored(Space(search))
    for entry in labels.values():
        space.truths(entry)
    return space


def _built(
    compiled: Compiled,
    labels: Mapping[str, int],
    rewards: Sequence[str],
    cut: Sequence[int] | None,
    variables: bool,
    expected: Space | None,
    in_full: ProgramSubject | None = None,
) -> StormSubject:
    """Raises `StormCannotBuild` unless the result is the model that is `expected`, if one is."""
    variables |= expected is not None and len(expected.model.initial) > 1
    misled = StormCannotBuild(
        f"{compiled.program.where}: Storm's builder computes in doubles, which get a guard, an update, a label or a "
        "weight of this program wrong."
    )
    try:
        built = program.build(compiled, labels, rewards, cut, variables)
        subject = _BuiltInFull(built, in_full) if in_full else StormSubject(built, compiled.program.where)
        subject.storm_rewards = {name: f"r{number}" for number, name in enumerate(rewards)}
        subject.own_variables = dict(
            zip(variable_names(compiled), (each.name for each in compiled.program.variables), strict=True)
        )
        if expected is None or agree(expected, subject, labels, rewards):
            return subject
    except InputError as error:
        if expected is None or isinstance(error, StormCannotBuild):
            raise
    raise misled


def _query_of(formula: Node) -> Node:
    if isinstance(formula, Filter) and formula.states == Label("init") and not formula.operator.startswith("arg"):
        formula = formula.operand
    return split_threshold(formula)[0]
