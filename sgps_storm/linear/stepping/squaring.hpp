// The square of a dense matrix. Its sums have one order on every machine, and its threads have our floating-point mode.
#pragma once

#include "sgps_storm/base/team.hpp"
#include "sgps_storm/base/views.hpp"

namespace sgps {

constexpr size_t TILE_COLUMNS = 8;  // A matrix's size is a multiple of this

// Adds the rows from `first` to `last` of the square to `result`, in tiles of four rows that stay in registers.
SGPS_VECTORISED inline void square_rows(const double* matrix, size_t size, size_t first, size_t last, double* result) {
    constexpr size_t TERMS_IN_CACHE = 256;
    for (size_t start = 0; start < size; start += TERMS_IN_CACHE) {
        const size_t terms = std::min(TERMS_IN_CACHE, size - start);
        for (size_t column = 0; column < size; column += TILE_COLUMNS) {
            alignas(64) Quad strip[TERMS_IN_CACHE][2];
            for (size_t term = 0; term < terms; ++term) {
                const Quad* from = reinterpret_cast<const Quad*>(matrix + (start + term) * size + column);
                strip[term][0] = from[0];
                strip[term][1] = from[1];
                __builtin_prefetch(from + 3, 0, 2);
            }
            for (size_t row = first; row < last; row += 4) {
                Quad sums[4][2] = {};
                for (size_t term = 0; term < terms; ++term) {
                    for (size_t lane = 0; lane < 4; ++lane) {
                        const double weight = matrix[(row + lane) * size + start + term];
                        sums[lane][0] += weight * strip[term][0];
                        sums[lane][1] += weight * strip[term][1];
                    }
                }
                for (size_t lane = 0; lane < 4; ++lane) {
                    Quad* to = reinterpret_cast<Quad*>(result + (row + lane) * size + column);
                    to[0] += sums[lane][0];
                    to[1] += sums[lane][1];
                }
            }
        }
    }
}

// Both matrices lie row by row, without gaps.
inline void add_square(View<double> matrix, size_t size, View<double> result, size_t threads) {
    constexpr size_t ROWS_A_TASK = 128;
    Heartbeat heart;
    Team(threads).run((size + ROWS_A_TASK - 1) / ROWS_A_TASK, [&](size_t task, size_t member) {
        square_rows(matrix.data(), size, task * ROWS_A_TASK, std::min((task + 1) * ROWS_A_TASK, size), result.data());
        if (!member) heart.beat(size * size);
    });
}

}  // namespace sgps
