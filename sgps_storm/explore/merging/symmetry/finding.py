"""The symmetries of a program that keep what a query reads, and their names."""

from collections import defaultdict
from collections.abc import Sequence

from sgps_storm.base.records import record
from sgps_storm.explore.compiled import Compiled
from sgps_storm.explore.merging.merging import Field
from sgps_storm.explore.merging.symmetry._orbits import state_map
from sgps_storm.explore.merging.symmetry.automorphisms import Exchangeable, Symmetries, factors_of
from sgps_storm.explore.merging.symmetry.normal_form import NormalForm
from sgps_storm.explore.merging.symmetry.stages import stage_of
from sgps_storm.explore.moves import assigned
from sgps_storm.language.programs.tree import Variable

_NAMED = 3
"""So many variables or modules are named in a description."""


@record
class Symmetry:
    form: NormalForm
    factors: Sequence[Exchangeable | Symmetries]
    """One that moves only the points within a block comes before the one that exchanges the blocks."""
    descriptions: list[str]
    maps: dict[tuple[Field, ...], object]
    """Those that have been laid out."""

    def state_map(self, fields: Sequence[Field], /) -> object:
        if (layout := tuple(fields)) not in self.maps:
            self.maps[layout] = state_map([stage_of(factor, self.form, fields) for factor in self.factors])
        return self.maps[layout]


def find_symmetry(
    compiled: Compiled, atoms: Sequence[int], rewards: Sequence[str], *, is_brief: bool = False
) -> Symmetry | None:
    """Each one maps the commands, each of these entries of the table and each reward structure onto themselves."""
    form = NormalForm(compiled, atoms, rewards)
    factors = sorted(factors_of(form, is_brief=is_brief), key=lambda factor: len(_support(factor)))
    factors = [each for each in factors if any(form.variable_of[point] in form.assigned for point in _support(each))]
    if not factors:
        return None
    owners, variables = _owners(compiled), compiled.program.variables
    descriptions = dict.fromkeys(_described(each, form, variables, owners) for each in factors)
    return Symmetry(form, factors, list(descriptions), {})


def _support(factor: Exchangeable | Symmetries) -> set[int]:
    return set[int]().union(*(factor.blocks if isinstance(factor, Exchangeable) else factor.elements))


def _owners(compiled: Compiled) -> list[str | None]:
    """For each variable its module. In JANI, that is the only automaton that assigns it."""
    program, writers = compiled.program, defaultdict[str, set[str]](set)
    for module in program.modules if program.is_jani else ():
        for assignment in assigned(module.commands):
            writers[assignment.variable].add(module.name)
    return [each.module or (min(own) if len(own := writers[each.name]) == 1 else None) for each in program.variables]


def _described(
    factor: Exchangeable | Symmetries, form: NormalForm, variables: Sequence[Variable], owners: Sequence[str | None]
) -> str:
    support = sorted(_support(factor))
    moved = {point for point in support if point < len(variables)}
    partial = {None, *(owner for number, owner in enumerate(owners) if number not in moved and number in form.assigned)}
    swap = dict(zip(*factor.blocks[:2], strict=True)) if isinstance(factor, Exchangeable) else factor.elements[0]
    copied = (each for each in sorted(moved & swap.keys()) if owners[each] not in (*partial, owners[swap[each]]))
    first = next(copied, support[0])
    if isinstance(factor, Exchangeable):
        orbit = next(sorted(place) for place in zip(*factor.blocks, strict=True) if first in place)
    else:
        orbit = sorted({first, *(each.get(first, first) for each in factor.elements)})
    modules = {owners[form.variable_of[point]] for point in orbit}
    if first not in moved:
        what = f"{len(orbit)} like values of {variables[form.variable_of[first]].name}"
    elif len(modules) == len(orbit) and modules.isdisjoint(partial):
        what = f"{len(orbit)} copies of {owners[orbit[0]]}"
    else:
        names = ", ".join(variables[point].name for point in orbit[:_NAMED]) + ", ..." * (len(orbit) > _NAMED)
        what = f"{len(orbit)} like variables ({names})"
    if isinstance(factor, Exchangeable) or factor.order == len(orbit) == 2 or not factor.is_whole:
        return what
    return f"a ring of {what}" if _is_ring(factor, first, len(orbit)) else f"{factor.order} symmetries of {what}"


def _is_ring(group: Symmetries, first: int, length: int) -> bool:
    """Whether one element takes a point round its whole orbit, as in a ring, which may be mirrored too."""
    for element in group.elements if group.order <= 2 * length else ():
        point, steps = element.get(first, first), 1
        while point != first:
            point, steps = element[point], steps + 1
        if steps == length > 2:
            return True
    return False
