"""From a question to its picture: break the value down, choose the states, erase the rest, and name it all."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from sgps_storm.automaton import letters
from sgps_storm.base.arrays import Mask, Numbers, States
from sgps_storm.base.errors import InputError, LimitError
from sgps_storm.base.options import Options
from sgps_storm.base.progress import phase
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.induced import InducedChain
from sgps_storm.check.keep import Keep, kept_mask
from sgps_storm.check.task import first_task
from sgps_storm.explain import choice, witnesses
from sgps_storm.explain.analysis import analyse, explained_query, horizon_of
from sgps_storm.explain.automaton import automaton_part
from sgps_storm.explain.causes import find_causes, marked_if_obvious
from sgps_storm.explain.names import formula_text, with_label_names
from sgps_storm.explain.numbers import Figure, amount, path_probability, probability, unbounded
from sgps_storm.explain.picture import Edge, Node, Path, PathStep, Picture, Run
from sgps_storm.explain.solved_product import OUTCOMES, SolvedProduct, solved_product
from sgps_storm.explain.subject import Subject
from sgps_storm.explain.variables import variable_reader
from sgps_storm.explain.witnesses import Walk
from sgps_storm.language import Dialect, syntax
from sgps_storm.plan.atoms import split_atoms
from sgps_storm.plan.facts import Goal
from sgps_storm.plan.query import Kind
from sgps_storm.solve.keeping import budget_for
from sgps_storm.solve.product import MAYBE, PROB0, PROB1, SINKS
from sgps_storm.solve.question import Question
from sgps_storm.source.explored import Explored, Needs

_MOST_COUNTED = 5e6
"""Steps times edges. With a longer step bound, the chain is drawn only if an option asks for it."""
_STEP_EDGES = 1000
"""A step in the automaton takes as long as so many edges of the product."""


def compose(
    asker: Evaluator,
    formula: syntax.Node,
    keep: Keep,
    title: str,
    max_states: int | None,
    definitions: Mapping[str, syntax.Node],
    dialect: Dialect | None = None,
    *,
    automaton: bool = False,
) -> Picture:
    """The picture of a query on the model of `asker`. `definitions` has the labels that are not the model's own."""
    if max_states is not None and (not hasattr(max_states, "__index__") or max_states <= SINKS):
        raise InputError(
            f"A picture needs room for an initial state and two outcomes, but the limit is {max_states!r}."
        )
    options, needs = asker.context.options, Needs(valuations=True, actions=True)
    # The paper's strategies would put nested probabilities to Storm's iteration, which may never end.
    own_options = replace(options, strategy="auto", bisimulation=False)
    evaluator = Evaluator(asker.cache, own_options, warn=asker.context.warns, needs=needs)
    evaluator.from_storm, evaluator.context.tell = asker.from_storm, asker.context.tell
    formula, notes = explained_query(Evaluator(asker.cache, own_options, warn=asker.context.warns), formula)
    task = first_task(evaluator, formula, Goal.EXPLAIN, evaluator.initial if keep is None else None)
    query, horizon = task.query, horizon_of(task.query, evaluator.traits)
    subject, named = Subject(task, definitions), with_label_names(query.operator, definitions)
    kept, is_wanted = kept_mask(evaluator, keep, dialect), keep is not None or max_states is not None or automaton
    with phase("erase", evaluator.context.stats.seconds):
        analysis = analyse(subject, named, horizon)
    picture = Picture(title, options.strategy, subject.exact, subject.whole.states, quantity=analysis.quantity)
    steps = (horizon and horizon.length) or 0
    is_long = steps * (_STEP_EDGES + subject.model.transitions * (subject.steps_left is None)) > _MOST_COUNTED
    if query.path is not None and query.kind is not Kind.TIME_PROBABILITY and (is_wanted or not is_long):
        path = named.path if isinstance(named, syntax.Probability) else named.measure  # type: ignore[union-attr]
        try:
            picture = _with_chain(picture, subject, path, kept, max_states, options, analysis.to_come)
        except LimitError:
            if is_wanted or not analysis.breakdowns:
                raise
            picture.notes.append("No chain is drawn, as the model is too large for that.")
    elif query.kind is Kind.STEP_PROBABILITY:
        picture.notes.append("With so long a bound, the chain is drawn only if --max-states is given.")
    elif is_wanted:
        picture.notes.append("No chain is drawn for this kind of query.")
    if len(subject.roots) > max(sum(node.initial for node in picture.nodes), 1):
        picture.notes.append(
            f"Breakdowns are of runs that start in each of {len(subject.roots):,} states equally often."
        )
    if subject.is_induced:
        kind = "a Markov automaton" if evaluator.traits.is_continuous else "an MDP"
        picture.notes.append(f"The model is {kind}. All is of the chain that an optimal policy induces.")
    value = picture.value if isinstance(named, syntax.Probability) else None
    if analysis.value is not None:
        value = amount(analysis.value, analysis.rest)
    elif value is None and isinstance(named, syntax.Probability):
        values = evaluator.estimate(query.operator, evaluator.initial).values
        value = amount(values.sum() / len(values), analysis.rest)
    notes += [*picture.notes, *subject.notes, *analysis.notes]
    return replace(picture, value=value, breakdowns=list(analysis.breakdowns), notes=notes)


def _with_chain(
    picture: Picture,
    subject: Subject,
    path: syntax.Node,
    keep: Mask | None,
    max_states: int | None,
    options: Options,
    to_come: Numbers | None,
) -> Picture:
    """The picture with the small chain of a path formula. `to_come` is the reward that is expected from each state."""
    numbered, parts = split_atoms(syntax.Probability(path), merge=False)
    assert isinstance(numbered, syntax.Probability)
    model, origins = subject.explored, subject.states
    masks, kept = [subject.holds(part)[origins] for part in parts], None if keep is None else keep[origins]
    labels = {name: mask[origins] for name, mask in subject.labels.items()}
    question = Question(subject.jumps, masks, model.initial)
    context = replace(subject.context, options=options)
    solved = solved_product(question, numbered.path, kept, context, to_come)
    with phase("erase", context.stats.seconds):
        roots = choice.drawn_roots(solved, max_states)
        runs = witnesses.best_runs(solved, roots)
        drawn = choice.choose(solved, roots, runs, max_states, budget_for(solved.whole, context))
        atoms = [formula_text(atom) for atom in parts]
        variables = model.variables if subject.has_variables else {}
        causes = find_causes(solved, roots, labels, dict(zip(atoms, masks, strict=True)), variables, context.effort())
    namer = _Namer(model, question, solved, atoms)
    nodes, edges = namer.graph(roots, drawn)
    states = [node.automaton_state for node in nodes if node.automaton_state is not None]
    valuations = letters.valuations(question.atoms, model.states)[1]
    own = {*atoms, *subject.splitter.names(path)}
    notes = _notes(subject, options, solved, roots, keeps=keep is not None)
    if not drawn.is_erased:
        notes.append("The model is large, so one run is drawn in single steps. Any step off it goes to the outcome.")
    return replace(
        picture,
        product_states=solved.product.states,
        notes=notes,
        value=nodes[[node.initial for node in nodes].index(True)].probability if len(subject.roots) == 1 else None,
        nodes=nodes,
        edges=edges,
        runs={outcome: Run(*map(namer.path, runs[block])) for block, outcome in OUTCOMES.items() if block in runs},
        automaton=automaton_part(solved.product.automaton, valuations, atoms, states),
        formula=formula_text(path),
        causes={
            outcome: [marked_if_obvious(cause, own) for cause in causes[outcome]]
            for block, outcome in OUTCOMES.items()
            if causes and block in runs
        },
    )


def _notes(subject: Subject, options: Options, solved: SolvedProduct, roots: States, *, keeps: bool) -> list[str]:
    model, notes, drawn_roots = subject.whole, [], len(roots)
    if solved.rewards is not None:
        notes.append("In the chain, R is what is still to come from a state, and edges have probabilities.")
    elif subject.task.query.is_reward:
        notes.append("The numbers in the chain are probabilities.")
    elif (solved.partition[roots] != MAYBE).all():
        notes.append(
            "The outcome is almost sure from the start" + " in each drawn initial state" * (drawn_roots > 1) + "."
        )
    elif drawn_roots > 1:
        notes.append("Shares are of runs that start in each drawn initial state equally often.")
    if drawn_roots < len(model.initial):
        which = "one with the lowest probability" + (" and one with the highest are" if drawn_roots > 1 else " is")
        notes.insert(0, f"Of {len(model.initial):,} initial states, {which} drawn.")
    if keeps and not solved.kept.any():
        notes.append("No reachable state is one of those to keep.")
    if model.traits.is_continuous:
        notes.append("The model is in continuous time. The chain is that of its jumps.")
    if options.bisimulation:
        notes.append("The picture is of the product before bisimulation, whose classes have no variables.")
    return notes


class _Namer:
    """Turns states and walks of the product into those of the model."""

    def __init__(self, explored: Explored, question: Question, solved: SolvedProduct, atoms: list[str]) -> None:
        self._solved, self._product, self._question, self._atoms = solved, solved.product, question, atoms
        self._variables = variable_reader(explored)
        found = explored.found if isinstance(explored, InducedChain) else None
        self._actions = question.model.actions
        self._origins = found.model_states if found else None
        self._probability = cache(lambda weight: probability(unbounded(np.array([weight]))[0]))

    def graph(self, roots: States, drawn: choice.Drawn) -> tuple[list[Node], list[Edge]]:
        solved, chain, goals = self._solved, drawn.chain, drawn.goals
        rows = choice.rows_of(chain)
        chances = choice.outcomes(chain, choice.with_sinks(solved.partition[drawn.states]))
        zero, one = 0 * chain.weights[0], chain.weights[0]
        places = [*range(SINKS, chain.states), *(sink for sink in (1, 0) if any(sink in row for row in rows[SINKS:]))]
        ids = {place: index for index, place in enumerate(places)}
        nodes, edges = [], []
        for place, state in zip(places, drawn.states.tolist(), strict=False):
            chance = probability(chances[place].get(1, zero), chances[place].get(0, zero))
            nodes.append(self._node(ids[place], state, chance, state in roots))
            walks = witnesses.edge_walks(solved, state, goals)
            for target, weight in sorted(rows[place].items(), key=lambda item: ids[item[0]]):
                rest = sum(other for key, other in rows[place].items() if key != target)
                walk = walks[target]
                word, moves = self._word(walk)
                edges.append(Edge(ids[place], ids[target], probability(weight, rest), word, self.path(walk), moves))
        for sink in places[len(drawn.states) :]:
            nodes.append(self._sink(ids[sink], sink, goals, probability(one if sink else zero)))
        return nodes, edges

    def path(self, walk: Walk) -> Path:
        states = self._product.model_states[walk.states(self._solved)].tolist()
        weights = self._solved.whole.matrix.weights[walk.edges]
        if states[0] >= self._question.model.states:
            states, weights = states[1:], weights[1:]
        steps, before = [], self._variables(states[0])
        for source, state, weight in zip(states, states[1:], weights.tolist(), strict=False):
            after = self._variables(state)
            changes = {name: value for name, value in after.items() if value != before[name]}
            steps.append(PathStep(self._number(state), self._probability(weight), changes, self._action(source, state)))
            before = after
        return Path(self._number(states[0]), self._variables(states[0]), steps, path_probability(weights))

    def _node(self, number: int, state: int, chance: Figure, initial: bool) -> Node:
        own, automaton_state = int(self._product.model_states[state]), int(self._product.automaton_states[state])
        outcome, kept = OUTCOMES.get(int(self._solved.partition[state])), bool(self._solved.kept[state])
        if own >= self._question.model.states:
            return Node(number, "start", None, automaton_state, {}, [], chance, outcome, initial, kept)
        variables, labels = self._variables(own), self._letter(own)
        reward = None if self._solved.rewards is None else amount(self._solved.rewards[state])
        place = self._number(own)
        return Node(number, "state", place, automaton_state, variables, labels, chance, outcome, initial, kept, reward)

    def _sink(self, number: int, sink: int, goals: States, chance: Figure) -> Node:
        product, outcome = self._product, OUTCOMES[PROB1 if sink else PROB0]
        inside = goals == sink
        from_outside = np.repeat(~inside, np.diff(product.offsets).astype(np.intp))
        entries = product.targets[inside[product.targets] & from_outside]
        own = _only(product.model_states[entries])
        automaton_state = None if own is None else _only(product.automaton_states[entries])
        variables, labels = ({}, []) if own is None else (self._variables(own), self._letter(own))
        own = None if own is None else self._number(own)
        return Node(number, "sink", own, automaton_state, variables, labels, chance, outcome, False, False)

    def _number(self, state: int) -> int:
        """A state of an induced chain goes by its number in the MDP."""
        return state if self._origins is None else int(self._origins[state])

    def _action(self, source: int, target: int) -> str:
        if not self._actions:
            return ""
        model = self._question.model
        row = np.arange(model.offsets[source], model.offsets[source + 1], dtype=np.intp)
        edges = row[model.targets[row] == target]
        name = self._actions.names[self._actions.numbers[edges[model.weights[edges].argmax()]]]
        # An unnamed command goes by its place, which is worth telling only where a policy has picked it.
        return name if self._origins is not None or name.isidentifier() else ""

    def _letter(self, state: int) -> list[str]:
        return [name for name, holds in zip(self._atoms, self._question.atoms, strict=True) if holds[state]]

    def _word(self, walk: Walk) -> tuple[list[list[str]], bool]:
        states = walk.states(self._solved)
        moving = states[1:][np.diff(self._product.automaton_states[states]) != 0]
        read = self._product.model_states[moving if len(moving) else states[-1:]]
        return [self._letter(state) for state in read], len(moving) > 0


def _only(numbers: States) -> int | None:
    return int(numbers[0]) if numbers.min() == numbers.max() else None
