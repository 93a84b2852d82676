"""The searches of this folder's headers."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from sgps_storm.base.kernel cimport Array, Graph, View, to_numpy
from sgps_storm.graph.components cimport ComponentSearch

ctypedef View[uint32_t] States
ctypedef View[uint8_t] Bytes


cdef extern from "sgps_storm/graph/reachability.hpp" namespace "sgps":
    void _spread "sgps::spread"(Graph, States, States, Bytes) except +
    void _rows_within "sgps::rows_within"(Graph, Bytes, Bytes) except +
    void _attract "sgps::attract"(Graph, States, States, Bytes, bint, Bytes, States, States) except +


cdef extern from "sgps_storm/graph/end_components.hpp" namespace "sgps":
    void find_end_components(Graph, States, States, Bytes, States) except +


cdef extern from "sgps_storm/graph/almost_sure.hpp" namespace "sgps":
    bint keep_almost_sure(Graph, States, States, Bytes, Bytes, Bytes, States, Bytes, bint) except +


cdef extern from "sgps_storm/graph/product.hpp" namespace "sgps":
    cppclass ProductSearch:
        Array[uint64_t] offsets, choices
        Array[uint32_t] targets, origins, model_states, automaton_states, roots
        bint search(Graph, States, bint, States, size_t, States, States, size_t, size_t) except +


def components(matrix, within, bint by_number):
    cdef ComponentSearch found
    found.search(Graph(matrix), View[uint8_t](within))
    if by_number:
        found.sort_large()
    return to_numpy(found.order), to_numpy(found.bounds), to_numpy(found.bottoms)


def spread(matrix, order, bounds, found):
    _spread(Graph(matrix), View[uint32_t](order), View[uint32_t](bounds), View[uint8_t](found))


def attract(matrix, order, bounds, allowed, bint every, found, via, classes):
    _attract(
        Graph(matrix), View[uint32_t](order), View[uint32_t](bounds), View[uint8_t](allowed), every,
        View[uint8_t](found), View[uint32_t](via), View[uint32_t](classes),
    )


def rows_within(matrix, states, rows):
    _rows_within(Graph(matrix), View[uint8_t](states), View[uint8_t](rows))


def end_components(matrix, order, bounds, staying, classes):
    find_end_components(
        Graph(matrix), View[uint32_t](order), View[uint32_t](bounds), View[uint8_t](staying), View[uint32_t](classes)
    )


def almost_sure(matrix, order, bounds, goal, sure, allowed, classes, staying, bint are_given):
    return keep_almost_sure(
        Graph(matrix), View[uint32_t](order), View[uint32_t](bounds), View[uint8_t](goal), View[uint8_t](sure),
        View[uint8_t](allowed), View[uint32_t](classes), View[uint8_t](staying), are_given,
    )


def product(matrix, letters_array, bint on_edges, moves_array, roots_array, first_moves, size_t sinks, size_t limit):
    """Returns the arrays of the product, or None if it has more than `limit` states."""
    cdef ProductSearch found
    if not found.search(
        Graph(matrix), View[uint32_t](letters_array), on_edges, View[uint32_t](moves_array.reshape(-1)),
        moves_array.shape[1], View[uint32_t](roots_array), View[uint32_t](first_moves), sinks, limit,
    ):
        return None
    model_states = to_numpy(found.model_states)
    return {
        "offsets": to_numpy(found.offsets),
        "targets": to_numpy(found.targets),
        "choices": None if matrix.choices is None else to_numpy(found.choices),
        "origins": model_states if matrix.choices is None else to_numpy(found.origins),
        "model_states": model_states,
        "automaton_states": to_numpy(found.automaton_states),
        "roots": to_numpy(found.roots),
    }
