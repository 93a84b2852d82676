// Erases the first states of a dense matrix (Grassmann, Taksar and Heyman, 1985).
#pragma once

#include "sgps_storm/base/team.hpp"
#include "sgps_storm/linear/system.hpp"

namespace sgps {

// `size` rows of `size` weights and the exit. Zeros follow up to `stride`, so that vectors may run past the end.
//
// Afterwards a pivot's row has, from the left: its weights into earlier pivots, the sum of the others, and the others
// divided by that sum. The rest is the matrix of the states that are left.
template <class T>
struct Dense {
    T* entries;
    size_t size, stride;

    static size_t stride_for(size_t size) { return size + (std::is_same_v<T, double> ? 9 : 1); }
    T* row(size_t index) const { return entries + index * stride; }
};

constexpr size_t PANEL = 32;  // Pivots that are applied in one go, while their rows are in the cache

// Replaces the weights of `row` into the pivots from `first` up to `last` by the rows of those pivots.
template <class T>
[[gnu::always_inline]] inline void bypass(Dense<T> matrix, T* row, size_t first, size_t last) {
    for (size_t pivot = first; pivot < last; ++pivot) {
        if (is_zero(row[pivot])) continue;
        const T weight = row[pivot], *onward = matrix.row(pivot);
        for (size_t column = pivot + 1; column <= matrix.size; ++column)
            row[column] = row[column] + weight * onward[column];
    }
}

// The same for four rows, which stay in registers while the pivots pass.
[[gnu::always_inline]] inline void bypass_four(Dense<double> matrix, size_t row, size_t first, size_t last) {
    double* rows[4] = {matrix.row(row), matrix.row(row + 1), matrix.row(row + 2), matrix.row(row + 3)};
    assert(last - first <= PANEL && row + 4 <= matrix.size);
    Quad weights[PANEL];
    const double* onward[PANEL];
    size_t used = 0;
    for (size_t pivot = first; pivot < last; ++pivot) {
        Quad even = {rows[0][pivot], rows[1][pivot], rows[2][pivot], rows[3][pivot]}, odd = {};
        size_t index = 0;
        for (; index + 1 < used; index += 2) {
            even += weights[index] * onward[index][pivot];
            odd += weights[index + 1] * onward[index + 1][pivot];
        }
        if (index < used) even += weights[index] * onward[index][pivot];
        even += odd;
        for (size_t lane = 0; lane < 4; ++lane) rows[lane][pivot] = even[lane];
        if (even[0] + even[1] + even[2] + even[3] != 0) {
            weights[used] = even;
            onward[used++] = matrix.row(pivot);
        }
    }
    for (size_t column = last; used && column <= matrix.size; column += 8) {
        Quad sums[4][2] = {};
        for (size_t index = 0; index < used; ++index) {
            const Quad* from = reinterpret_cast<const Quad*>(onward[index] + column);
            const double* weight = reinterpret_cast<const double*>(weights + index);
            for (size_t lane = 0; lane < 4; ++lane) {
                sums[lane][0] += weight[lane] * from[0];
                sums[lane][1] += weight[lane] * from[1];
            }
        }
        for (size_t lane = 0; lane < 4; ++lane) {
            Quad* to = reinterpret_cast<Quad*>(rows[lane] + column);
            to[0] += sums[lane][0];
            to[1] += sums[lane][1];
        }
    }
}

template <class T>
void bypass_rows(Dense<T> matrix, size_t row, size_t end, size_t first, size_t last) {
    for (; row < end; ++row) bypass(matrix, matrix.row(row), first, last);
}

SGPS_VECTORISED inline void bypass_rows(Dense<double> matrix, size_t row, size_t end, size_t first, size_t last) {
    for (; row + 4 <= end; row += 4) bypass_four(matrix, row, first, last);
    for (; row < end; ++row) bypass(matrix, matrix.row(row), first, last);
}

// Dividing by the sum of the other entries, never by 1 - p, removes the self-loop without cancellation.
template <class T>
void divide_out(Dense<T> matrix, size_t pivot) {
    T* row = matrix.row(pivot);
    std::conditional_t<std::is_same_v<T, double>, long double, T> sum{};
    for (size_t column = pivot + 1; column <= matrix.size; ++column) sum = sum + row[column];
    const T total = row[pivot] = T(sum);
    for (size_t column = pivot + 1; column <= matrix.size; ++column) row[column] = row[column] / total;
}

// Blocked LU factorisation of the first `pivots` rows and columns. The threads share the other rows.
template <class T>
void erase_pivots(Dense<T> matrix, size_t pivots, Team& team, Heartbeat& heart) {
    constexpr size_t ROWS_A_TASK = 32, SHARED_SIZE = 192;
    assert(pivots <= matrix.size && matrix.stride >= matrix.stride_for(matrix.size));
    for (size_t first = 0, last; first < pivots; first = last) {
        last = std::min(first + PANEL, pivots);
        for (size_t block = first; block < last; block += 4) {
            size_t end = std::min(block + 4, last);
            if (block > first) bypass_rows(matrix, block, end, first, block);
            for (size_t pivot = block; pivot < end; ++pivot) {
                bypass_rows(matrix, pivot, pivot + 1, block, pivot);
                divide_out(matrix, pivot);
            }
        }
        size_t rest = matrix.size - last, share = rest < SHARED_SIZE ? SHARED_SIZE : ROWS_A_TASK;
        team.run((rest + share - 1) / share, [&](size_t task, size_t member) {
            bypass_rows(matrix, last + task * share, std::min(last + (task + 1) * share, matrix.size), first, last);
            if (!member) heart.beat(std::min(share, rest) * rest);
        });
    }
}

}  // namespace sgps
