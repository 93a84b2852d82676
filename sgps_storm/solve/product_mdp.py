"""The product of an MDP and a deterministic automaton, and its states at which the automaton has a verdict."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sgps_storm.automaton.conditions import negated
from sgps_storm.automaton.letters import LetteredChain
from sgps_storm.automaton.table import ACCEPT, REJECT, UNDECIDED, Acceptance, Automaton
from sgps_storm.base.arrays import Mask, Numbers, States, lengths_of
from sgps_storm.base.records import record
from sgps_storm.graph.components import Components, find_components
from sgps_storm.solve.product import Product, build_product
from sgps_storm.solve.question import Context, Question


@record
class ProductMdp:
    """A product MDP with its acceptance condition."""

    product: Product
    undecided: Mask
    """The states without a verdict. The rows of the others do not count."""
    accepted: Mask
    acceptance: Acceptance
    """Whether a run accepts that never gets a verdict."""

    @cached_property
    def components(self) -> Components:
        return find_components(self.product, self.undecided, by_number=True)

    @cached_property
    def undecided_rows(self) -> Mask:
        return self.rows_of(self.undecided)

    @cached_property
    def row_states(self) -> States:
        return self.product.row_states()

    @cached_property
    def _row_counts(self) -> Numbers:
        assert self.product.choices is not None
        return lengths_of(self.product.choices)

    def rows_of(self, states: Mask) -> Mask:
        return np.repeat(states, self._row_counts)

    def on_rows(self, of_model: Numbers) -> Numbers:
        """What the model has for each row, for each row of the product."""
        return of_model if self.product.origins is None else of_model[self.product.origins]

    def from_roots(self, roots: States) -> "ProductMdp":
        """The same with other roots, for a product that is the model itself."""
        other = replace(self, product=replace(self.product, roots=roots))
        other.__dict__["components"] = self.components
        return other

    def negated(self) -> "ProductMdp":
        """The same product for the negation of the formula."""
        return replace(self, accepted=~(self.undecided | self.accepted), acceptance=negated(self.acceptance))


def product_mdp(
    question: Question, automaton: Automaton, source: LetteredChain, context: Context, *, whole: bool
) -> ProductMdp:
    """The product that the question's roots reach. With `whole`, it goes on past the verdict."""
    model = question.model
    if np.flatnonzero(automaton.verdicts == UNDECIDED).tolist() == [automaton.initial]:
        # Up to the verdict, the product is the model itself.
        product = Product(
            model.offsets,
            model.targets,
            model.weights,
            choices=model.choices,
            source=source,
            automaton=automaton,
            model_states=np.arange(model.states, dtype=np.uint32),
            automaton_states=automaton.successors[automaton.initial].take(source.letters),
            roots=question.roots,
            sinks=0,
        )
        if model.states > context.options.limits.product_states:
            raise context.options.limits.exceeded("product_states", "The product")
        context.stats.product_states, context.stats.product_transitions = model.states, model.transitions
    else:
        product = build_product(source, automaton, question.roots, context, stop_early=not whole)
    verdicts = automaton.verdicts.take(product.automaton_states)
    verdicts[: product.sinks] = (REJECT, ACCEPT)[: product.sinks]
    return ProductMdp(product, verdicts == UNDECIDED, verdicts == ACCEPT, automaton.acceptance)


def step_counter(steps: int | None, context: Context) -> Automaton:
    """An automaton of one letter that accepts after so many steps, or never. Its state is the number of steps."""
    count = 1 if steps is None else steps + 2
    if count > context.options.limits.automaton_states:
        raise context.options.limits.exceeded("automaton_states", "The number of steps that the policy must count")
    # The last state is the initial one, which reads the first letter.
    successors = np.append(np.minimum(np.arange(1, count), count - 2), 0).astype(np.uint32).reshape(count, 1)
    verdicts = np.where(np.arange(count) == steps, ACCEPT, UNDECIDED).astype(np.uint8)
    marks, letter_of = np.zeros((count, 1), dtype=np.uint64), np.zeros(1, dtype=np.uint32)
    return Automaton(successors, marks, count - 1, Acceptance("or"), verdicts, letter_of)


def step_counting_mdp(question: Question, steps: int | None, context: Context) -> ProductMdp:
    """The product with a `step_counter`."""
    source = LetteredChain(question.model, np.zeros(question.model.states, dtype=np.uint32), on_edges=False)
    return product_mdp(question, step_counter(steps, context), source, context, whole=True)
