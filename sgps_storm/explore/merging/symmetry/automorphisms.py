"""Finds the symmetries of a normal form: guessed by colour refinement, and each one then verified.

To map one point to another, each is given a colour of its own, in two copies of the graph. Once both colourings are
refined, the points whose colours differ are matched, and all others stay (Darga, Sakallah and Markov, 2008).
"""

from collections.abc import Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgps_storm.base.arrays import offsets_of
from sgps_storm.explore.merging.symmetry._orbits import Refiner
from sgps_storm.explore.merging.symmetry.normal_form import NormalForm
from sgps_storm.explore.merging.symmetry.uses import overlapping

Permutation = dict[int, int]
"""The points that it moves, each with its image."""
Colours = NDArray[np.uint64]

_MOST_WORK = 1 << 28
"""The edges that refinement may visit in all, which takes about a second. What is found until then is used."""
_BRIEF_WORK = 1 << 24
"""Those of a brief search, which finds all that it can or nothing."""
_WORK_A_MARK, _WORK_A_POINT = 1 << 14, 32
"""What Python adds to each refinement, in the same unit."""
_WORK_AN_IMAGE = 256
"""What it takes to list and lay out the image of one point under one element of a group."""
_MOST_ELEMENTS = 128
"""A group is listed in full if it has no more elements than this, or than twice its coset representatives."""
_MOST_DESCENTS = 256
"""So many elements of a larger group are tried on a state."""


class Exchangeable(NamedTuple):
    """Lists of points, any two of which can be exchanged place by place."""

    blocks: list[list[int]]


class Symmetries(NamedTuple):
    """Some elements of a group of symmetries, without the identity."""

    elements: list[Permutation]
    order: int

    @property
    def is_whole(self) -> bool:
        return len(self.elements) + 1 == self.order


class WorkSpent(Exception):
    """The search has done all the work that it may."""


def factors_of(form: NormalForm, *, is_brief: bool) -> list[Exchangeable | Symmetries]:
    """Groups of symmetries that together generate those that were found. A brief search may raise `WorkSpent`."""
    found: list[Exchangeable | Symmetries] = []
    try:
        search = _Search(form, _BRIEF_WORK if is_brief else _MOST_WORK)
        found.extend(search.classes())
        found.extend(search.groups())
    except WorkSpent:
        if is_brief:
            raise
    return found


class _Search:
    def __init__(self, form: NormalForm, most_work: int) -> None:
        self._form, self._points, self._overhead, self._most_work = form, len(form.variable_of), 0, most_work
        kinds = np.array([kind for kind, _ in form.keys], dtype=np.uint64)
        offsets = offsets_of(np.array([len(children) for _, children in form.keys]))
        children = np.array([child for _, children in form.keys for child in children], dtype=np.uint32)
        self._refiner = Refiner(kinds, offsets, children, self._points)
        self._colours = self._refiner.refined(kinds)
        """Only symmetries that keep these are still looked for."""

    def classes(self) -> Iterator[Exchangeable | Symmetries]:
        """Classes of interchangeable blocks. The blocks of each then get a rank, which later symmetries keep."""
        tried: set[int] = set()
        while cell := next((cell for cell in self._cells(self._colours) if not tried.issuperset(cell)), None):
            tried.update(cell)
            ranks, rest = dict[int, int](), cell
            while len(rest) > 1 and (swaps := self._swaps(rest, cell)):
                first, others = rest[0], [swap[rest[0]] for swap in swaps]
                factor = Symmetries(swaps, 2) if len(swaps) == 1 else _blocks_of(swaps)
                if factor:
                    ranks |= {point: rank for rank, point in enumerate([first, *others])}
                    yield factor
                rest = sorted(set(rest[1:]).difference(others))
            if ranks:
                tried.difference_update(ranks)
                self._colours = self._marked(self._colours, list(ranks), list(ranks.values()))

    def groups(self) -> Iterator[Symmetries]:
        """What is left, along a chain of stabilisers. Symmetries that share no point are in groups of their own."""
        colours, levels = self._colours, list[list[Permutation]]()
        while cell := next(self._cells(colours), None):
            fixed, generators = self._marked(colours, cell[:1]), list[Permutation]()
            cosets: dict[int, Permutation] = {cell[0]: {}}
            for point in cell:
                if point not in cosets and (found := self._mapping(fixed, self._marked(colours, [point]))):
                    generators.append(found)
                    _extend_orbit(cosets, generators)
            colours = fixed
            levels += [list(cosets.values())[1:]] * bool(generators)
        supports = [set[int]().union(*level) for level in levels]
        for points in overlapping(supports):
            chain = [level for level, support in zip(levels, supports, strict=True) if support <= points]
            elements, order = [each for level in chain for each in level], prod(len(level) + 1 for level in chain)
            is_listed = order <= max(_MOST_ELEMENTS, 2 * len(elements) + 2)
            self._spend(_WORK_AN_IMAGE * len(points) * (order if is_listed else min(len(elements), _MOST_DESCENTS)))
            if is_listed:
                elements = [{}]
                for level in chain:
                    elements = [_after(left, right) for left in elements for right in ({}, *level)]
                yield Symmetries([each for each in elements if each], order)
            else:
                yield Symmetries(elements[:_MOST_DESCENTS], order)

    def _swaps(self, points: Sequence[int], cell: Sequence[int]) -> list[Permutation]:
        """The symmetries that exchange the first point with another, and move no third point of the cell."""
        fixed, found, members = self._marked(self._colours, [points[0]]), [], set(cell)
        # Its class is one point short now, while the other classes in the cell are whole.
        _, kinds, counts = np.unique(fixed[points[1:]], return_inverse=True, return_counts=True)
        if np.count_nonzero(counts == counts.min()) > 1:
            return []
        for point in np.array(points[1:])[kinds == counts.argmin()].tolist():
            other = self._marked(self._colours, [point])
            swap = self._mapping(fixed, other) if np.count_nonzero(fixed[cell] != other[cell]) == 2 else None
            if not swap or len(members & swap.keys()) != 2 or any(swap[swap[each]] != each for each in swap):
                break
            found.append(swap)
        return found

    def _mapping(self, left: Colours, right: Colours) -> Permutation | None:
        """A symmetry that takes one colouring to the other, if one is found without backtracking."""
        while True:
            here, there = left[: self._points], right[: self._points]
            differing = np.flatnonzero(here != there)
            sources, targets = (differing[np.argsort(each[differing], kind="stable")] for each in (here, there))
            if not np.array_equal(here[sources], there[targets]):
                return None
            moved = dict(zip(sources.tolist(), targets.tolist(), strict=True))
            if self._form.is_symmetry(moved):
                return moved
            undecided = [point for cell in self._cells(left) for point in cell]
            if not undecided:
                return None
            point = next((each for each in undecided if each in moved), undecided[0])
            left, right = self._marked(left, [point]), self._marked(right, [moved.get(point, point)])

    def _cells(self, colours: Colours) -> Iterator[list[int]]:
        """The sets of several points of one colour, by their first points."""
        cells: dict[int, list[int]] = {}
        for point, colour in enumerate(colours[: self._points].tolist()):
            cells.setdefault(colour, []).append(point)
        return (cell for cell in cells.values() if len(cell) > 1)

    def _spend(self, work: int) -> None:
        self._overhead += work
        if self._refiner.work + self._overhead > self._most_work:
            raise WorkSpent

    def _marked(self, colours: Colours, points: list[int], marks: Sequence[int] = (0,)) -> Colours:
        """The colouring in which these points are set apart, each by its mark."""
        self._spend(_WORK_A_MARK + _WORK_A_POINT * self._points)
        colours = colours.copy()
        colours[points] += np.array(marks, dtype=np.uint64) + np.uint64(1)
        return self._refiner.refined(colours)


def _blocks_of(swaps: Sequence[Permutation]) -> Exchangeable | None:
    """The blocks, if each of these symmetries exchanges one and the same block with a block of its own."""
    first = sorted(swaps[0].keys() & swaps[1].keys())
    if not all(len(swap) == 2 * len(first) and swap.keys() >= set(first) for swap in swaps):
        return None
    blocks = [first, *([swap[point] for point in first] for swap in swaps)]
    return (
        Exchangeable(blocks)
        if len({point for block in blocks for point in block}) == len(blocks) * len(first)
        else None
    )


def _after(second: Permutation, first: Permutation) -> Permutation:
    images = second | {point: second.get(image, image) for point, image in first.items()}
    return {point: image for point, image in images.items() if point != image}


def _extend_orbit(cosets: dict[int, Permutation], generators: Sequence[Permutation]) -> None:
    """`cosets` has, for each point of an orbit, a symmetry that takes the orbit's first point there."""
    points = list(cosets)
    for point in points:
        for generator in generators:
            if (image := generator.get(point, point)) not in cosets:
                cosets[image] = _after(generator, cosets[point])
                points.append(image)
