"""The reachable product of a model and an automaton, and what its graph decides. It holds no numbers of its own."""

from dataclasses import KW_ONLY, replace

import numpy as np
from numpy.typing import NDArray

from sgps_storm.automaton import letters
from sgps_storm.automaton.letters import LetteredChain
from sgps_storm.automaton.table import UNDECIDED, Automaton
from sgps_storm.base._constants import SINKS as SINKS
from sgps_storm.base.arrays import MAX_STATES, Mask, Matrix, States, items_of, lengths_of, ranges, reduce_rows
from sgps_storm.base.kept import Kept
from sgps_storm.base.limits import Limits
from sgps_storm.base.progress import phase
from sgps_storm.base.records import record
from sgps_storm.graph import _searches
from sgps_storm.graph.components import Components, find_components, reaching
from sgps_storm.language.syntax import Atom, Node
from sgps_storm.solve.memory import Pairs, Translation
from sgps_storm.solve.question import Context, Question

Partition = NDArray[np.uint8]
"""For each state of a chain, whether its probability is 0, is 1, or lies between: S=0, S=1 and S?."""
PROB0, PROB1, MAYBE = 1, 2, 3

_KEPT_ENTRIES = 1 << 14
_translations = Kept[tuple[Node, Translation]]()


@record
class Product(Matrix):
    """The product of a model and a deterministic automaton.

    The k-th edge of a row follows the k-th edge of its origin in the model. Without `origins`, it is the model.
    """

    _: KW_ONLY
    source: LetteredChain
    automaton: Automaton
    model_states: States
    automaton_states: States
    roots: States
    sinks: int
    """2 or 0. States 0 and 1 then stand for all that the automaton has rejected or accepted. They have no edges."""

    @property
    def pairs(self) -> Pairs:
        return Pairs(self.model_states, self.automaton_states)

    def marks(self, rows: NDArray[np.integer]) -> NDArray[np.uint64]:
        """The acceptance sets that each edge of these rows meets."""
        model, states = self.source.chain, rows if self.choices is None else self.row_states()[rows]
        offsets, edges = items_of(model.offsets, rows if self.origins is None else self.origins[rows])
        read = self.source.letters[edges if self.source.on_edges else model.targets[edges]]
        return np.asarray(self.automaton.marks[np.repeat(self.automaton_states[states], lengths_of(offsets)), read])

    def row_marks(self, wanted: Mask) -> NDArray[np.uint64]:
        """For each wanted row, the acceptance sets that any of its edges meets. The other rows get none."""
        rows, marks = np.flatnonzero(wanted), np.zeros(self.rows, dtype=np.uint64)
        marks[rows] = reduce_rows(np.bitwise_or, self.marks(rows), items_of(self.offsets, rows)[0])
        return marks


def automaton_for(
    question: Question, path: Node, context: Context, *, state_based: bool = False, cosafe: bool = False
) -> tuple[Automaton, LetteredChain]:
    """The automaton of a path formula, and the model with its letters. The question's memory may have it already.

    With `cosafe`, the verdict is to accept just from the step on at which rewards stop being counted.
    """
    memory, key, count = question.memory, (path, cosafe), len(question.atoms)
    with phase("translate", context.stats.seconds):
        numbers, valuations = letters.valuations(question.atoms, question.model.states)
        found = memory.translations.get(key)
        if found is None or not _serves(found, valuations):
            wanted = None if memory.wants_all_letters else valuations
            found = translation(path, count, wanted, context.options.limits, state_based=state_based, cosafe=cosafe)
            memory.translated(key, found)
        automaton = found.automaton
        if found.valuations is None:
            automaton = replace(automaton, letter_of=automaton.letter_of[valuations @ (1 << np.arange(count))])
        context.stats.automaton_states = automaton.states
        return automaton, letters.on_states(question.model, numbers, automaton.letter_of)


def translation(
    path: Node, atoms: int, valuations: Mask | None, limits: Limits, *, state_based: bool = False, cosafe: bool = False
) -> Translation:
    """The automaton of a formula over so many atoms, for some of their valuations or else for all.

    A small one is kept for the next check of the same property.
    """
    key = id(path), atoms, None if valuations is None else valuations.tobytes(), limits, state_based, cosafe
    if kept := _translations.get(key):
        return kept[1]
    found = _translated(path, atoms, valuations, limits, state_based, cosafe)
    if found.automaton.successors.size + found.automaton.letter_of.size <= _KEPT_ENTRIES:
        _translations.keep(key, (path, found))
    return found


def _translated(
    path: Node, atoms: int, valuations: Mask | None, limits: Limits, state_based: bool, cosafe: bool
) -> Translation:
    from sgps_storm.automaton.cosafety import on_prefixes
    from sgps_storm.automaton.translate import translate

    table = np.arange(1 << atoms)[:, None] >> np.arange(atoms) & 1 == 1 if valuations is None else valuations
    if cosafe:
        # One more atom holds in every state of a run, and one more letter stands for its end.
        path, table = on_prefixes(path, Atom(atoms)), np.pad(table, ((0, 1), (0, 1)))
        table[:-1, -1] = True
    return Translation(translate(path, table, state_based=state_based, limits=limits), valuations)


def _serves(found: Translation, valuations: Mask) -> bool:
    if found.valuations is None:
        return found.is_small or len(valuations) == 1 << valuations.shape[1]
    return np.array_equal(found.valuations, valuations)


def product_for(
    question: Question, path: Node, context: Context, *, stop_early: bool = True, cosafe: bool = False
) -> Product:
    """The product of the question's model and the automaton of a path formula."""
    automaton, source = automaton_for(question, path, context, cosafe=cosafe)
    return build_product(source, automaton, question.roots, context, stop_early=stop_early)


def build_product(
    source: LetteredChain, automaton: Automaton, roots: States, context: Context, *, stop_early: bool
) -> Product:
    """The part of the product that the roots reach. With `stop_early`, states with a verdict become two sinks."""
    model, limits, sinks = source.chain, context.options.limits, SINKS if stop_early else 0
    codes = np.arange(automaton.states, dtype=np.uint32) + SINKS
    if stop_early:
        codes = np.where(automaton.verdicts == UNDECIDED, codes, automaton.verdicts)
    moves = codes[automaton.successors]
    if source.on_edges:
        first_moves = np.full(len(roots), codes[automaton.initial])
    else:
        first_moves = moves[automaton.initial][source.letters[roots]]
    limit = min(limits.product_states + sinks, MAX_STATES)
    with phase("product", context.stats.seconds):
        arrays = _searches.product(model, source.letters, source.on_edges, moves, roots, first_moves, sinks, limit)
    if arrays is None:
        raise limits.exceeded("product_states", "The product")
    product = Product(
        **arrays, weights=model.weights, origin_offsets=model.offsets, source=source, automaton=automaton, sinks=sinks
    )
    context.stats.product_states, context.stats.product_transitions = product.states, product.transitions
    return product


def prob01(product: Product) -> tuple[Components, Partition]:
    """The components of a chain's product, and its states of probability 0 and 1.

    Almost every run ends in a bottom component and takes all its edges, so their marks decide it.
    """
    components = find_components(product)
    offsets, states = components.bottom_states()
    partition = np.zeros(product.states, dtype=np.uint8)
    partition[: product.sinks] = (PROB0, PROB1)[: product.sinks]
    proper = states[offsets[:-1]] >= product.sinks
    sizes = lengths_of(offsets)[proper]
    if len(states := states[ranges(offsets[:-1][proper], sizes)]):
        first_edges = items_of(product.offsets, states)[0][np.cumsum(sizes) - sizes]
        met = np.bitwise_or.reduceat(product.marks(states), first_edges.astype(np.intp))
        partition[states] = np.repeat(np.where(product.automaton.acceptance.holds(met), PROB1, PROB0), sizes)
    return components, reaching(components, partition)
