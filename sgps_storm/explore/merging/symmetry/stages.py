"""Lays out symmetries for packed states, as the members of the maps in orbits.hpp."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from sgps_storm.explore.merging.merging import Field
from sgps_storm.explore.merging.symmetry.automorphisms import Exchangeable, Permutation, Symmetries
from sgps_storm.explore.merging.symmetry.normal_form import NormalForm

_WORD_BITS = 64
_WORD = (1 << _WORD_BITS) - 1


class _Transfer(NamedTuple):
    """The bits of a variable go from one field to another."""

    source: Field
    target: Field
    images: Sequence[int] | None
    """What each of its values becomes, less the least one, unless they all stay."""


def stage_of(factor: Exchangeable | Symmetries, form: NormalForm, fields: Sequence[Field]) -> dict[str, Any]:
    if isinstance(factor, Symmetries):
        return _least_image(factor.elements, factor.is_whole, form, fields)
    if sorter := _sorter(factor.blocks, form, fields):
        return sorter
    # To exchange neighbours while that lowers the state is a bubble sort.
    swaps = [dict(zip(one + other, other + one, strict=True)) for one, other in pairwise(factor.blocks)]
    return _least_image(swaps, False, form, fields)


def _least_image(
    elements: Sequence[Permutation], is_group: bool, form: NormalForm, fields: Sequence[Field]
) -> dict[str, Any]:
    variables = sorted({form.variable_of[point] for point in set[int]().union(*elements)})
    kept = _kept(fields[variable] for variable in variables)
    changed, images = sorted(kept), list[dict[str, Any]]()
    for element in elements:
        transfers = _by_word(
            _Transfer(fields[each], fields[element.get(each, each)], _images(each, element, form)) for each in variables
        )
        images += (_gather(transfers.get(word, ())) for word in changed)
    return {"changed": changed, "kept": [kept[word] for word in changed], "images": images, "is_group": is_group}


def _sorter(blocks: Sequence[Sequence[int]], form: NormalForm, fields: Sequence[Field]) -> dict[str, Any] | None:
    """None if a block does not fit into one word."""
    first, owner = blocks[0], form.variable_of
    variables = sorted((point for point in first if owner[point] == point), key=lambda each: fields[each][:2])
    outside = [place for place, point in enumerate(first) if owner[point] not in variables]
    shifts = [len(outside)]
    for variable in variables:
        shifts.append(shifts[-1] + fields[variable][2].bit_length())
    if shifts[-1] >= _WORD_BITS:
        return None
    keys, back = [], list[_Transfer]()
    for number, block in enumerate(blocks):
        to_own, to_first = dict(zip(first, block, strict=True)), dict(zip(block, first, strict=True))
        places = [(each, (number, shift, *fields[each][2:])) for each, shift in zip(variables, shifts, strict=False)]
        keys.append(
            _gather(_Transfer(fields[to_own[each]], key, _images(to_own[each], to_first, form)) for each, key in places)
        )
        back += (_Transfer(key, fields[to_own[each]], _images(each, to_own, form)) for each, key in places)
    kept = _kept(each.target for each in back)
    outputs = [{"word": word, "kept": kept[word], "rest": _gather(each)} for word, each in _by_word(back).items()]
    pointers = [_pointer([block[place] for block in blocks], form, fields) for place in outside]
    return {"keys": keys, "pointers": pointers, "outputs": outputs}


def _pointer(points: Sequence[int], form: NormalForm, fields: Sequence[Field]) -> dict[str, Any]:
    """Of a variable outside the blocks, from its value in each."""
    (variable,) = {form.variable_of[point] for point in points}
    word, shift, mask, _ = fields[variable]
    values, blocks = [point - form.values[variable].start for point in points], [len(points)] * (mask + 1)
    for block, value in enumerate(values):
        blocks[value] = block
    return {"word": word, "shift": shift, "mask": mask, "values": [each << shift for each in values], "blocks": blocks}


def _images(variable: int, moved: Mapping[int, int], form: NormalForm) -> list[int] | None:
    if variable not in form.values:
        return None
    start = form.values[moved.get(variable, variable)].start
    images = [moved.get(point, point) - start for point in form.values[variable]]
    return None if images == sorted(images) else images


def _kept(fields: Iterable[Field]) -> dict[int, int]:
    """For each word with one of these fields, the bits outside them."""
    kept: dict[int, int] = {}
    for word, shift, mask, _ in fields:
        kept[word] = kept.get(word, _WORD) & ~(mask << shift)
    return kept


def _by_word(transfers: Iterable[_Transfer]) -> dict[int, list[_Transfer]]:
    found: dict[int, list[_Transfer]] = {}
    for transfer in transfers:
        found.setdefault(transfer.target[0], []).append(transfer)
    return found


def _gather(transfers: Iterable[_Transfer]) -> dict[str, Any]:
    """Of transfers into one word. Those that move as far from one word become one run."""
    masks: dict[tuple[int, int], int] = {}
    renamings, flips = [], 0
    for (word, shift, mask, _), (_, to, _, _), images in transfers:
        if images and len(images) > 2:
            renamings.append({"word": word, "shift": shift, "mask": mask, "images": [each << to for each in images]})
        else:
            key = word, (to - shift) % _WORD_BITS
            masks[key], flips = masks.get(key, 0) | mask << to, flips | bool(images) << to
    runs = [{"word": word, "rotation": rotation, "mask": mask} for (word, rotation), mask in masks.items()]
    return {"runs": runs, "renamings": renamings, "flips": flips}
