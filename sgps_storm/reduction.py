"""A model and a property, reduced to a smaller model and a property with the same value."""

import builtins
import os
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from sgps_storm.base.errors import UnsupportedError
from sgps_storm.base.float_mode import methods_in_default_mode
from sgps_storm.base.progress import phase
from sgps_storm.base.stats import Stats
from sgps_storm.check.evaluate import Evaluator
from sgps_storm.check.keep import Keep, kept_mask
from sgps_storm.check.reducing import reduce
from sgps_storm.check.zero_threshold import accepting_zeros, moved_threshold
from sgps_storm.formats.dispatch import write_model
from sgps_storm.formats.showing import Shown, View, size_text
from sgps_storm.language import Dialect, constant_value, to_storm, to_text
from sgps_storm.language.reals import Rounded, in_full
from sgps_storm.language.syntax import Constant, Node, Operation
from sgps_storm.language.writing import literal
from sgps_storm.plan.facts import Goal
from sgps_storm.plan.planner import plan
from sgps_storm.plan.query import classify
from sgps_storm.storm.reduced import property_text

if TYPE_CHECKING:
    from sgps_storm.explain.explanation import Explanation


@methods_in_default_mode
class Reduction(Shown):
    """A reduced model, as `preprocess` returns it. Checking `property` on `model` gives the original value."""

    stats: Stats
    """The sizes before and after, and the times."""
    property_text: str
    """The property to check on the reduced model, in Storm's and PRISM's syntax."""
    initial_states: dict[int, int]
    """For each initial state of the original model, its state in `model`."""
    kept_states: dict[int, int]
    """For each kept state of the original model, a state of `model` with the same value."""

    def __init__(self, evaluator: Evaluator, formula: Node, keep: Keep = None, dialect: Dialect | None = None) -> None:
        query, comparison = classify(formula, evaluator.traits), "=?"
        # A refusal should not wait for the states to keep.
        plan(query, evaluator.facts(None), evaluator.context.options, Goal.REDUCE)
        level = None if query.threshold is None else constant_value(query.threshold)
        if evaluator.exact and level is not None and isinstance(in_full(level), Rounded):
            raise UnsupportedError("The threshold is no fraction, so an exact reduced property cannot state it.")
        evaluator.expect(formula)
        self._evaluator, self._formula, self._dialect = evaluator, formula, dialect
        mask = kept_mask(evaluator, keep, dialect)
        self.stats = evaluator.context.stats
        self._reduced = reduce(evaluator, formula, mask)
        if level is not None and isinstance(formula, Operation):
            if query.is_reward and not (level or self._reduced.timed):
                self._reduced = replace(self._reduced, model=accepting_zeros(self._reduced.model))
                level = moved_threshold(evaluator, query, self._reduced.model, mask) or level
            comparison = formula.operator + (literal(in_full(level)) if evaluator.exact else to_storm(Constant(level)))
        self.property_text = property_text(self._reduced, comparison)
        initial, roots = evaluator.initial.tolist(), self._reduced.roots.tolist()
        kept = [] if mask is None else np.flatnonzero(mask).tolist()
        self.initial_states = dict(zip(initial, roots[: len(initial)], strict=True))
        self.kept_states = dict(zip(kept, roots[len(initial) :], strict=True))

    def __getstate__(self) -> NoReturn:
        raise TypeError("A reduction cannot be copied or pickled. Use write to keep its model.")

    def _view(self) -> View:
        model = self._reduced.model
        facts = {
            "original": to_text(self._formula),
            "explored": size_text(self.stats.states, self.stats.transitions),
            "reduced": f"{model.kind.upper()} with {size_text(model.states, model.transitions)}",
            "property": self.property_text,
        }
        return View("Reduction", facts)

    @cached_property
    def model(self) -> Any:
        """The reduced product, as a stormpy DTMC or MDP, or under a time bound mostly as a CTMC."""
        from sgps_storm.storm.hand_back import to_storm_model

        with phase("hand_back", self.stats.seconds):
            return to_storm_model(self._reduced.model)

    @builtins.property
    def property(self) -> Any:
        """`property_text` as a stormpy property."""
        from sgps_storm.storm import checker

        return checker.parse(self.property_text)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the reduced product at full precision. The extension picks the format: .drn, .umb or .tra."""
        with phase("write", self.stats.seconds):
            write_model(path, self._reduced.model)

    def explain(
        self, *, max_states: int | None = None, keep: str | Iterable[int] | None = None, automaton: bool = False
    ) -> "Explanation":
        """The `Explanation` of the original property. It builds the product anew, so that no reduction holds one.

        :param max_states: how many states the drawn chain may have. By default up to 10, or as many as `keep` needs.
        :param keep: the states to draw in any case, in place of those that `preprocess` kept.
        :param automaton: whether the automaton is shown beside the chain.
        """
        from sgps_storm.explain.compose import compose
        from sgps_storm.explain.explanation import Explanation

        self._evaluator.source.detach()
        kept = (set(self.kept_states) or None) if keep is None else keep
        picture = compose(
            self._evaluator,
            self._formula,
            kept,
            to_text(self._formula),
            max_states,
            {},
            self._dialect,
            automaton=automaton,
        )
        return Explanation(picture, automaton)
