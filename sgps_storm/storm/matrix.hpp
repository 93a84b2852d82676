// The members of Storm's sparse matrix of doubles. They are only trusted once they have been compared with what stormpy
// reports. Storm allocates and frees all their memory itself.
#pragma once

#include <typeinfo>

#include "sgps_storm/base/views.hpp"

namespace storm::storage {

template <class T>
struct SparseMatrix {
    struct Vector {
        uintptr_t begin, end, capacity;
    };
    uint64_t rows, columns, entries, nonzero_entries;
    Vector columns_and_values, row_starts;
    bool has_trivial_groups;
    alignas(8) bool has_groups;
    Vector group_starts;
};

}  // namespace storm::storage

using StormMatrix = storm::storage::SparseMatrix<double>;

struct MatrixEntry {
    uint64_t column;
    double value;
};

// The arrays are contiguous. A column beyond 32 bits stays one that no model has.
inline void copy_entries(const StormMatrix& matrix, sgps::View<uint32_t> targets, sgps::View<double> weights) {
    const MatrixEntry* entries = reinterpret_cast<const MatrixEntry*>(matrix.columns_and_values.begin);
    uint32_t* target = targets.data();
    double* weight = weights.data();
    for (size_t edge = 0; edge < matrix.entries; ++edge) {
        target[edge] = std::min<uint64_t>(entries[edge].column, sgps::NONE);
        weight[edge] = entries[edge].value;
    }
}

// Gives an empty matrix these rows, each sorted by target and multiplied by its scale if there are any. The entries go
// into the room that `spare` has reserved. Returns false, and leaves both empty, if a row has a target twice.
inline bool fill_matrix(StormMatrix& matrix, StormMatrix& spare, const sgps::Graph& graph, sgps::View<double> weights,
                        sgps::View<double> scales) {
    constexpr size_t PAGE = 4096, SHORT_ROW = 16;
    uintptr_t start = spare.columns_and_values.begin, count = weights.size();
    if (size_t before = -start % PAGE; sizeof(MatrixEntry) * count > before)
        madvise(reinterpret_cast<void*>(start + before), (sizeof(MatrixEntry) * count - before) / PAGE * PAGE,
                MADV_HUGEPAGE);
    MatrixEntry* entries = reinterpret_cast<MatrixEntry*>(start);
    sgps::Heartbeat heart;
    for (size_t row = 0; row < matrix.rows; ++row) {
        size_t first = graph.offsets[row], end = graph.offsets[row + 1];
        for (size_t edge = first; edge < end; ++edge) {
            MatrixEntry entry{graph.target(edge), scales.size() ? weights[edge] * scales[row] : weights[edge]};
            size_t place = edge;
            for (; end - first <= SHORT_ROW && place > first && entries[place - 1].column > entry.column; --place)
                entries[place] = entries[place - 1];
            entries[place] = entry;
        }
        if (end - first > SHORT_ROW)
            std::sort(entries + first, entries + end, [](MatrixEntry a, MatrixEntry b) { return a.column < b.column; });
        for (size_t edge = first + 1; edge < end; ++edge)
            if (entries[edge - 1].column == entries[edge].column) return false;
        heart.beat(1 + end - first);
    }
    for (size_t row = 0; row <= matrix.rows; ++row)
        reinterpret_cast<uint64_t*>(matrix.row_starts.begin)[row] = graph.offsets[row];
    std::swap(matrix.columns_and_values, spare.columns_and_values);
    matrix.columns_and_values.end = start + sizeof(MatrixEntry) * count;
    matrix.entries = matrix.nonzero_entries = count;
    return true;
}

// pybind11 finds a class by the name in its type_info, which this declaration shares with Storm's.
inline void* storm_matrix_type() { return const_cast<std::type_info*>(&typeid(StormMatrix)); }
