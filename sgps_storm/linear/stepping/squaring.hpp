// The square of a dense matrix. Its sums have one order on every machine, and its threads have our floating-point mode.
#pragma once

#include <cassert>

#include "sgps_storm/base/team.hpp"
#include "sgps_storm/base/views.hpp"

namespace sgps {

constexpr size_t TILE_COLUMNS = 8;  // A matrix's size is a multiple of this

// Adds the rows from `first` to `last` of the square to `result`, in tiles that stay in registers of WIDTH doubles.
template <size_t WIDTH>
[[gnu::always_inline]] inline void square_tiles(const double* matrix, size_t size, size_t first, size_t last,
                                                double* result) {
    typedef double Vector __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
    constexpr size_t TERMS_IN_CACHE = 256, VECTORS = TILE_COLUMNS / WIDTH, TILE_ROWS = WIDTH;
    for (size_t start = 0; start < size; start += TERMS_IN_CACHE) {
        const size_t terms = std::min(TERMS_IN_CACHE, size - start);
        for (size_t column = 0; column < size; column += TILE_COLUMNS) {
            alignas(64) Vector strip[TERMS_IN_CACHE][VECTORS];
            for (size_t term = 0; term < terms; ++term) {
                const double* from = matrix + (start + term) * size + column;
                for (size_t part = 0; part < VECTORS; ++part)
                    strip[term][part] = reinterpret_cast<const Vector*>(from)[part];
                __builtin_prefetch(from + std::min<size_t>(12, size - column), 0, 2);
            }
            for (size_t row = first; row < last; row += TILE_ROWS) {
                Vector sums[TILE_ROWS][VECTORS] = {};
                for (size_t term = 0; term < terms; ++term) {
                    for (size_t lane = 0; lane < TILE_ROWS; ++lane) {
                        const double weight = matrix[(row + lane) * size + start + term];
                        for (size_t part = 0; part < VECTORS; ++part) sums[lane][part] += weight * strip[term][part];
                    }
                }
                for (size_t lane = 0; lane < TILE_ROWS; ++lane) {
                    Vector* to = reinterpret_cast<Vector*>(result + (row + lane) * size + column);
                    for (size_t part = 0; part < VECTORS; ++part) to[part] += sums[lane][part];
                }
            }
        }
    }
}

SGPS_VECTORISED inline void square_rows(const double* matrix, size_t size, size_t first, size_t last, double* result) {
    square_tiles<4>(matrix, size, first, last, result);
}

#ifdef __x86_64__
[[gnu::target("avx512f")]] inline void square_rows_avx512(const double* matrix, size_t size, size_t first, size_t last,
                                                          double* result) {
    square_tiles<8>(matrix, size, first, last, result);
}
#endif

// Both matrices lie row by row, without gaps.
inline void add_square(View<double> matrix, size_t size, View<double> result, size_t threads) {
    assert(size % TILE_COLUMNS == 0 && matrix.size() == size * size && result.size() == size * size);
    constexpr size_t ROWS_A_TASK = 128;
    auto* square = square_rows;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f")) square = square_rows_avx512;
#endif
    Heartbeat heart;
    Team(threads).run((size + ROWS_A_TASK - 1) / ROWS_A_TASK, [&](size_t task, size_t member) {
        square(matrix.data(), size, task * ROWS_A_TASK, std::min((task + 1) * ROWS_A_TASK, size), result.data());
        if (!member) heart.beat(size * size);
    });
}

}  // namespace sgps
