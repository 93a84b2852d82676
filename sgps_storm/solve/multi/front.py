"""The Pareto front: each face of the hull of the known points is tried as weights, until none can be pushed out.

The faces are the extreme rays of the cone of all (weights, height) with no point above the height. The double
description method (Motzkin, Raiffa, Thompson and Thrall, 1953) keeps them as points are added.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from gmpy2 import mpq

from sgps_storm.base.progress import poll
from sgps_storm.solve.multi.mixing import Mix, Mixer, best_mixture
from sgps_storm.solve.multi.weighing import Vector, dot


@dataclass(eq=False)
class _Face:
    weights: Vector
    height: Any
    touching: frozenset[int]
    """The points on it by number, and ~i for each weight i that is 0."""
    bound: Any = None


class Front(NamedTuple):
    corners: list[Mix]
    gap: Any
    """How far a bound is beyond its face at most, relative to the weighted sum of absolute values at a corner."""


def front_of(mixer: Mixer, asked: Sequence[int], precision: float) -> Front:
    """The front of the objectives `asked`. A face may be off by `precision` of its values and of the front's extent."""
    count, axes = len(mixer.weigher.criteria), range(len(asked))
    mixes: list[Mix] = []
    points: list[Vector] = []

    def own(vector: Vector) -> Vector:
        return tuple(vector[i] for i in asked)

    def optimum(weights: Vector) -> tuple[Mix, Any]:
        best = mixer.optimum(tuple(dict(zip(asked, weights, strict=True)).get(i, mpq(0)) for i in range(count)))
        return best.mix, best.upper

    def on(face: _Face) -> list[int]:
        return [number for number in face.touching if number >= 0]

    def size(face: _Face) -> Vector:
        return tuple(max(abs(points[number][i]) for number in on(face)) for i in axes)

    units = [tuple(mpq(i == j) for j in axes) for i in axes]
    mixes.append(optimum(units[0])[0])
    points.append(own(mixes[0].mean()))
    zeros = frozenset(~i for i in axes)
    faces = [_Face(unit, points[0][i], zeros - {~i} | {0}) for i, unit in enumerate(units)]
    faces.append(_Face((mpq(0),) * len(asked), mpq(1), zeros, mpq(1)))
    while face := next((each for each in faces if each.bound is None), None):
        mix, face.bound = optimum(face.weights)
        extents = [max(column) - min(column) for column in zip(*points, strict=True)]
        allowed = mpq(precision) * dot(face.weights, map(min, size(face), extents))
        if dot(face.weights, own(mix.mean("lower"))) > face.height + allowed:
            mixes.append(mix)
            points.append(own(mix.mean()))
            faces = _with_point(faces, points[-1], len(points) - 1)
        poll()
    faces = [face for face in faces if any(face.weights)]
    lowers, uppers = ([own(mix.mean(side)) for mix in mixes] for side in ("lower", "upper"))
    kept = {number for face in faces for number in on(face)}
    dropped = {}
    for number in sorted(kept):
        # It is no corner if, for all that the bounds say, a mixture of its neighbours is as good.
        others = {other for face in faces if number in face.touching for other in on(face)} & kept - {number}
        rivals = sorted(others if len(kept) > 2 * len(others) + 8 else kept - {number})
        levels = dict(enumerate(lowers[number]))
        if rivals and (found := best_mixture([uppers[each] for each in rivals], (0,) * len(asked), levels, {})):
            kept.remove(number)
            dropped[number] = {rivals[place]: chance for place, chance in found.chances.items()}
    for number, chances in reversed(dropped.items()):
        # The gap is to what the corners that are left surely achieve.
        lowers[number] = tuple(dot(chances.values(), (lowers[each][i] for each in chances)) for i in axes)
    gaps = [mpq(0)]
    for face in faces:
        beyond = face.bound - min(dot(face.weights, lowers[number]) for number in on(face))
        whole = max(dot(face.weights, map(abs, each)) for each in points) or 1
        gaps.append(beyond / (dot(face.weights, size(face)) or whole))
    return Front([mixes[number] for number in sorted(kept)], max(gaps))


def _with_point(faces: list[_Face], point: Vector, number: int) -> list[_Face]:
    """The faces of the hull with one more point."""
    excess = {face: dot(face.weights, point) - face.height for face in faces}
    new = []
    for cut in (face for face in faces if excess[face] > 0):
        near = [face for face in faces if face is not cut and len(face.touching & cut.touching) >= len(point) - 1]
        for kept in (face for face in near if excess[face] < 0):
            common = cut.touching & kept.touching
            if not any(common <= other.touching for other in near if other is not kept):
                weights = [excess[cut] * a - excess[kept] * b for a, b in zip(kept.weights, cut.weights, strict=True)]
                scaled = tuple(each / sum(weights) for each in weights)
                same = cut.bound if scaled == cut.weights else None
                new.append(_Face(scaled, dot(scaled, point), common | {number}, same))
    for face in faces:
        if not excess[face]:
            face.touching |= {number}
    return [face for face in faces if excess[face] <= 0] + new
