"""A reduced model's question in Storm's syntax, and Storm's answer to it."""

from collections.abc import Collection

from sgps_storm.automaton.table import Acceptance
from sgps_storm.base.arrays import Numbers
from sgps_storm.base.progress import phase
from sgps_storm.solve.question import Context
from sgps_storm.solve.remainder import Reduced


def property_text(reduced: Reduced, comparison: str = "=?") -> str:
    # With a direction, Storm and PRISM compare a threshold with that optimum.
    comparison, ending = reduced.direction + comparison, reduced.timed or 'F "accept"'
    if reduced.model.reward_names:
        return f'R{{"{reduced.model.reward_names[0]}"}}{comparison} [ {ending} ]'
    path = ending if reduced.acceptance is None else _path(reduced.acceptance, reduced.model.labels)
    return f"P{comparison} [ {path if isinstance(path, str) else f'F {str(path).lower()}'} ]"


def solved_by_storm(reduced: Reduced, context: Context) -> Numbers:
    """The value of each root, as Storm finds it. Its default environment is a sound one."""
    from sgps_storm.storm import checker
    from sgps_storm.storm.calls import explained, forwarding_warnings
    from sgps_storm.storm.hand_back import to_storm_model

    context.stats.product_states, context.stats.product_transitions = reduced.model.states, reduced.model.transitions
    with phase("hand_back", context.stats.seconds):
        model = to_storm_model(reduced.model)
    with (
        phase("check", context.stats.seconds),
        forwarding_warnings(context.warns),
        explained("Storm could not check the product"),
    ):
        prop = checker.parse(property_text(reduced))
        result = checker.check(model, prop, only_initial_states=True, environment=context.environment)
        return checker.values_of(result, reduced.roots, model.is_exact)


def _path(condition: Acceptance, labels: Collection[str]) -> str | bool:
    name = f"set{condition.index}"
    if condition.operator == "Inf":
        return name in labels and f'(G F "{name}")'
    if condition.operator == "Fin":
        return name not in labels or f'(F G !"{name}")'
    neutral = condition.operator == "and"
    parts = [_path(operand, labels) for operand in condition.operands]
    if (not neutral) in parts:
        return not neutral
    texts = [part for part in parts if isinstance(part, str)]
    if len(texts) < 2:
        return texts[0] if texts else neutral
    return "(" + (" & " if neutral else " | ").join(texts) + ")"
