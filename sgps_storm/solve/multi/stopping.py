"""The MDP on which each of several objectives is a total reward.

It is the product with the automata of all objectives. Where a run can stay for ever at no cost, it has a row that
stops, and that earns 1 for each formula which the stay satisfies (Etessami, Kwiatkowska, Vardi and Yannakakis, 2008).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sgps_storm.automaton import letters
from sgps_storm.automaton.conditions import joined, negated, shifted
from sgps_storm.automaton.table import ACCEPT, REJECT, UNDECIDED, Acceptance, Automaton
from sgps_storm.base.arrays import (
    NONE,
    Mask,
    Matrix,
    Numbers,
    States,
    filled,
    mask_of,
    offsets_of,
    states_in,
)
from sgps_storm.base.errors import LimitError, UnsupportedError
from sgps_storm.base.limits import Limits
from sgps_storm.base.progress import phase, poll
from sgps_storm.base.records import record
from sgps_storm.graph._gather import gather
from sgps_storm.graph.components import end_components, prob1e, reachable_part, reaching, rows_within
from sgps_storm.language.syntax import Cumulative, Instant, LongRun, Probability, Reward, Time
from sgps_storm.plan.objectives import Criterion
from sgps_storm.solve.bounded import parts_of, steps_of
from sgps_storm.solve.product import automaton_for, build_product
from sgps_storm.solve.product_mdp import ProductMdp, step_counter
from sgps_storm.solve.quantifiers import accepting_end_components
from sgps_storm.solve.question import Context, Question
from sgps_storm.solve.rewards import durations_of

_MOST_SETS = 64
_MOST_RECURRING = 10
"""End components are searched for each subset of the formulas that no prefix of a run decides."""


class Stay(NamedTuple):
    """End components of the product in which a run can stay for ever, and the recurring formulas that it satisfies."""

    classes: States
    staying: Mask
    satisfied: tuple[int, ...] = ()
    tours: Sequence[Mask] = ()
    """Sets of rows, of each of which the run must take one again and again."""


class Earnings(NamedTuple):
    """What each row adds to an objective, and what it takes away. None stands for zeros.

    For a probability, these are 1 where a run stops as is wished, and 1 where it stops otherwise.
    """

    good: Numbers | None
    bad: Numbers | None


def rewards_in(earnings: Sequence[Earnings]) -> list[Numbers]:
    return [part for each in earnings for part in each if part is not None]


@record
class Stopping:
    """Its last state is the one after a stop. Its rows are those that can leave all objectives finite."""

    original: ProductMdp
    """The product without stops. It is undecided where some objective can still change."""
    mdp: ProductMdp
    origins: States
    """For each row, that of the product; or for a stop, the product's number of rows plus that of its `Stay`."""
    stays: Sequence[Stay]
    """A stop in a decided state has the number after the last."""
    earnings: Sequence[Earnings]
    """Those of a long-run average are None, since they depend on how a run stays."""
    rates: dict[int, Earnings]
    """For each long-run average by number, the rewards of the product's rows."""
    durations: Numbers | None
    """Of the product's rows, if there is a long-run average."""


def stopping_mdp(question: Question, criteria: Sequence[Criterion], context: Context) -> Stopping | None:
    """The MDP on which each of these objectives is a total reward.

    None if every policy makes some objective infinitely bad, or misses a probability that must be 0 or 1.
    """
    numbers, valuations = letters.valuations(question.atoms, question.model.states)
    automata = [_automaton(question, each, len(valuations), context) for each in criteria]
    with phase("translate", context.stats.seconds):
        joint, parts, conditions = _joint(automata, criteria, len(valuations), context.options.limits)
    if conditions and any(each.is_average for each in criteria):
        raise UnsupportedError(
            f"The objective {criteria[min(conditions)].text} is about what happens infinitely often. It cannot be "
            "weighed with a long-run average, as the best policy may need endless memory."
        )
    context.stats.automaton_states = joint.states
    source = letters.LetteredChain(question.model, numbers, on_edges=False)
    product = build_product(source, joint, question.roots, context, stop_early=False)
    with phase("erase", context.stats.seconds):
        verdicts = [each.verdicts[part][product.automaton_states] for each, part in zip(automata, parts, strict=True)]
        undecided = np.logical_or.reduce([each == UNDECIDED for each in verdicts])
        mdp = ProductMdp(product, undecided, ~undecided, joint.acceptance)
        rewards = [_rewards(question, mdp, *each) for each in zip(criteria, verdicts, parts, strict=True)]
        rates = {number: rewards[number] for number, each in enumerate(criteria) if each.is_average}
        rewards = [Earnings(None, None) if number in rates else each for number, each in enumerate(rewards)]
        free = mdp.undecided_rows.copy()
        for losses in (each.bad for each in rewards if each.bad is not None):
            free &= losses == 0
        stays = list(_stays(mdp, free, verdicts, conditions))
        places = [*(states_in(each.classes == np.arange(product.states)) for each in stays), states_in(~undecided)]
        owners = np.concatenate(places)
        kinds = np.repeat(np.arange(len(places), dtype=np.uint32), list(map(len, places)))
        wished, is_valid = [], np.ones(len(owners), dtype=np.bool_)
        for number, (criterion, automaton) in enumerate(zip(criteria, automata, strict=True)):
            verdict = verdicts[number][owners]
            if number in conditions:
                lasting = np.array([*(number in stay.satisfied for stay in stays), False])[kinds]
            else:
                lasting = _accepts_undecided(automaton).any() == (criterion.sign > 0)
            wished.append(np.where(verdict == UNDECIDED, lasting, (verdict == ACCEPT) == (criterion.sign > 0)))
            if criterion.is_sure:
                is_valid &= wished[-1]
            elif criterion.has_goal and criterion.sign < 0:
                is_valid &= verdict == ACCEPT
        usable = _usable_rows(mdp, mask_of(owners[is_valid], product.states))
        if usable is None:
            return None
        rows, is_valid = usable[0], is_valid & usable[1][owners]
        stopping, order = with_stops(mdp, rows, owners[is_valid])
        earnings = []
        for criterion, reward, holds, verdict in zip(criteria, rewards, wished, verdicts, strict=True):
            if criterion.has_goal and (verdict[owners[is_valid]] != ACCEPT).any():
                raise _infinite(criterion, "can miss its goal")
            if criterion.is_probability:
                bits = filled(2, 0, product.exact) + np.arange(2).astype(object if product.exact else np.float64)
                ends = [np.append(np.zeros(len(rows), np.bool_), each[is_valid])[order] for each in (holds, ~holds)]
                earnings.append(Earnings(*(np.where(each, bits[1:], bits[:1]) for each in ends)))
            else:
                zeros = filled(int(is_valid.sum()), 0, product.exact)
                earnings.append(Earnings(*(x if x is None else np.append(x[rows], zeros)[order] for x in reward)))
        _refuse_endless_gains(stopping, criteria, earnings)
        origins = np.append(rows, product.rows + kinds[is_valid]).astype(np.uint32)[order]
        durations = mdp.on_rows(durations_of(question.model)) if rates else None
        return Stopping(mdp, stopping, origins, stays, earnings, rates, durations)


def _automaton(question: Question, criterion: Criterion, valuations: int, context: Context) -> Automaton:
    """The automaton that is undecided for as long as an objective can change."""
    query = criterion.operator
    if isinstance(query, Probability):
        return automaton_for(question, query.path, context)[0]
    if criterion.has_goal:
        assert isinstance(query, Reward | Time)
        return automaton_for(question, query.measure, context, cosafe=True)[0]
    return replace(step_counter(counted_steps(criterion), context), letter_of=np.zeros(valuations, dtype=np.uint32))


def counted_steps(criterion: Criterion) -> int | None:
    """How many steps an objective `C<=k` or `I=k` sees. None for any other."""
    query = criterion.operator
    if not isinstance(query, Reward | Time):
        return None
    if isinstance(query.measure, Instant):
        return steps_of(query) + 1
    return steps_of(query) if isinstance(query.measure, Cumulative) and query.measure.bounds else None


def _accepts_undecided(automaton: Automaton) -> Mask:
    """Whether a run without a verdict accepts: one truth value if all do alike, and otherwise both."""
    undecided = automaton.verdicts == UNDECIDED
    met = automaton.marks[undecided[:, None] & undecided[automaton.successors]]
    return np.array([False, True]) if len(met) and met.min() < met.max() else automaton.acceptance.holds(met[:1])


def _joint(
    automata: Sequence[Automaton], criteria: Sequence[Criterion], valuations: int, limits: Limits
) -> tuple[Automaton, States, dict[int, Acceptance]]:
    """The automata side by side; each one's state in each of its states; and what each recurring formula wishes."""
    columns = [each.letter_of[:valuations] for each in automata]
    tables = [each.successors[:, column] for each, column in zip(automata, columns, strict=True)]
    states = [tuple(each.initial for each in automata)]
    numbers, successors = {states[0]: 0}, []
    for state in states:
        for target in zip(*(table[own].tolist() for table, own in zip(tables, state, strict=True)), strict=True):
            successors.append(numbers.setdefault(target, len(states)))
            if len(numbers) > len(states):
                states.append(target)
        if len(states) > limits.automaton_states:
            raise limits.exceeded("automaton_states", "The automaton of all objectives")
        poll()
    parts, marks = np.array(states, dtype=np.uint32).T, np.zeros((len(states), valuations), dtype=np.uint64)
    conditions, shift = dict[int, Acceptance](), 0
    for number, (automaton, criterion) in enumerate(zip(automata, criteria, strict=True)):
        if criterion.is_probability and len(_accepts_undecided(automaton)) > 1:
            wish = automaton.acceptance if criterion.sign > 0 else negated(automaton.acceptance)
            conditions[number], sets = shifted(wish, shift), max(wish.sets(), default=0) + 1
            if shift + sets > _MOST_SETS or len(conditions) > _MOST_RECURRING:
                raise LimitError(
                    f"At most {_MOST_RECURRING} objectives, with {_MOST_SETS} acceptance sets in all, may be about "
                    "what happens infinitely often."
                )
            marks |= (automaton.marks[parts[number]][:, columns[number]] & np.uint64(2**sets - 1)) << np.uint64(shift)
            shift += sets
    table, verdicts = np.array(successors, np.uint32).reshape(marks.shape), np.full(len(states), UNDECIDED, np.uint8)
    return (
        Automaton(table, marks, 0, Acceptance("or"), verdicts, np.arange(valuations, dtype=np.uint32)),
        parts,
        conditions,
    )


def _rewards(question: Question, mdp: ProductMdp, criterion: Criterion, verdicts: Numbers, own: States) -> Earnings:
    """Those of the product's rows. `own` has the state of the objective's automaton for each joint one."""
    query, product = criterion.operator, mdp.product
    if isinstance(query, Probability):
        return Earnings(None, None)
    model, counted = question.model, verdicts == UNDECIDED
    if isinstance(query, LongRun):
        is_inside = question.holds(query.operand)[model.row_states()]
        parts = [np.where(is_inside, durations_of(model), filled(1, 0, model.exact))]
    else:
        parts = parts_of(model, query)
    if isinstance(query, Reward | Time) and isinstance(query.measure, Instant):
        counted = own[product.automaton_states] == steps_of(query)
        parts = [each[model.row_states()] for each in parts]
    parts = [np.where(mdp.rows_of(counted), mdp.on_rows(each), filled(1, 0, product.exact)) for each in parts]
    gains, losses = [*(each if (each > 0).any() else None for each in parts), None][:2]
    return Earnings(gains, losses) if criterion.sign > 0 else Earnings(losses, gains)


def _stays(
    mdp: ProductMdp, free: Mask, verdicts: Sequence[Numbers], conditions: dict[int, Acceptance]
) -> Iterator[Stay]:
    """The maximal end components of the `free` rows, and those in them that satisfy each set of recurring formulas."""
    product = mdp.product
    yield (plain := Stay(*end_components(mdp.components, free)))
    if not (conditions and plain.staying.any()):
        return
    marks = product.row_marks(plain.staying)
    for subset in (each for size in range(len(conditions)) for each in combinations(conditions, size + 1)):
        wish = joined("and", *(conditions[number] for number in subset))
        is_open = np.logical_and.reduce([verdicts[number] == UNDECIDED for number in subset])
        inside = np.where(is_open, plain.classes, NONE), plain.staying & mdp.rows_of(is_open)
        tours = [marks & np.uint64(1 << index) != 0 for index in sorted(wish.sets("Inf"))]
        for classes, staying in accepting_end_components(mdp.components, marks, wish, inside):
            yield Stay(classes, staying, subset, tours)


def _usable_rows(mdp: ProductMdp, can_stop: Mask) -> tuple[States, Mask] | None:
    """The rows and the states of the policies that stop almost surely, from the root. None if there is no such one."""
    product = mdp.product
    finite = prob1e(mdp.components, can_stop, reaching(mdp.components, can_stop), mdp.undecided_rows)[0]
    if not finite[product.roots].all():
        return None
    rows = states_in(mdp.undecided_rows if finite.all() else mdp.undecided_rows & rows_within(product, finite))
    offsets, targets = gather(product, rows)
    if finite.all():
        # A verdict is final, so the root reaches all undecided states by these rows.
        return rows, mask_of(targets, product.states) | mask_of(product.roots, product.states)
    firsts = offsets[offsets_of(np.bincount(mdp.row_states[rows], minlength=product.states))]
    graph = Matrix(firsts, targets, product.weights)
    reached = mask_of(reachable_part(graph, product.roots)[1], product.states)
    return rows[reached[mdp.row_states[rows]]], reached


def with_stops(mdp: ProductMdp, rows: States, stoppers: States) -> tuple[ProductMdp, Numbers]:
    """The MDP of these rows and of a stop in each of `stoppers`. Also the place of each of its rows among those."""
    product, owners = mdp.product, np.append(mdp.row_states[rows], stoppers)
    order = np.argsort(owners, kind="stable")
    # All stops are copies of one more row.
    taken = np.append(rows, np.full(len(stoppers), product.rows, dtype=np.uint32))[order]
    offsets, targets = gather(product, taken)
    shared = product.offsets if product.origin_offsets is None else product.origin_offsets
    counts = np.bincount(owners, minlength=product.states + 1)
    longer = replace(
        product,
        offsets=offsets,
        targets=targets,
        weights=np.append(product.weights[: shared[-1]], filled(1, 1, product.exact)),
        choices=offsets_of(counts),
        origins=taken if product.origins is None else np.append(product.origins, np.uint32(len(shared) - 1))[taken],
        origin_offsets=np.append(shared, shared[-1] + np.uint64(1)),
        model_states=np.append(product.model_states, np.uint32(0)),
        automaton_states=np.append(product.automaton_states, np.uint32(REJECT)),
    )
    return ProductMdp(longer, counts > 0, counts == 0, mdp.acceptance), order


def _refuse_endless_gains(mdp: ProductMdp, criteria: Sequence[Criterion], earnings: Sequence[Earnings]) -> None:
    gains = {each: own.good for each, own in zip(criteria, earnings, strict=True) if not each.is_probability}
    if any(each is not None for each in gains.values()):
        staying = end_components(mdp.components, mdp.undecided_rows)[1]
        for criterion, good in gains.items():
            if good is not None and (good[staying] > 0).any():
                raise _infinite(criterion, "can improve it for ever")


def _infinite(criterion: Criterion, reason: str) -> UnsupportedError:
    return UnsupportedError(
        f"The objective {criterion.text} has no finite optimum, as a policy {reason}. It cannot be weighed with others."
    )
