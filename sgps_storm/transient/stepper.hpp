// Repeats x = Px for a uniformised CTMC, whose rows may sum to less than 1.
//
// The matrix is in sliced ELLPACK form: four rows of about one length are multiplied side by side, and no branch
// depends on a single row. Their weights come two at a time from a table, in which a program's few rates recur. So an
// edge takes 6 bytes. Each row has one order of summation, whatever the threads and the processor.
#pragma once

#include <cmath>
#include <limits>

#include "sgps_storm/base/team.hpp"
#include "sgps_storm/base/views.hpp"
#include "sgps_storm/transient/hashing.hpp"

namespace sgps {

constexpr size_t SLICE_ROWS = 4;

// Smaller values become 0, which keeps the slow subnormal numbers away.
constexpr double LEAST_VALUE = 0x1p-900;

// One edge of each row of a slice.
struct SliceEdges {
    uint32_t targets[SLICE_ROWS], pairs[SLICE_ROWS / 2];
};

// The weights of two rows.
struct WeightPair {
    double lanes[2];
};

struct SlicedMatrix {
    Array<uint64_t> offsets;
    Array<SliceEdges> edges;
    Array<WeightPair> weights;
};

// Loading the scattered values is what takes the time. Wider vectors would only add the work of joining them.
SGPS_VECTORISED inline void step_slices(const SlicedMatrix& matrix, const double* diagonal, const double* from,
                                        double* to, size_t first, size_t last) {
    using Pair = double __attribute__((vector_size(16), aligned(8), may_alias));
    auto pairs = [](const void* start) { return static_cast<const Pair*>(start); };
    const uint64_t* offsets = matrix.offsets.data();
    const SliceEdges *edges = matrix.edges.data(), *edge = edges + offsets[first];
    const double* weights = reinterpret_cast<const double*>(matrix.weights.data());
    for (size_t slice = first; slice < last; ++slice) {
        Pair low = pairs(diagonal)[2 * slice] * pairs(from)[2 * slice];
        Pair high = pairs(diagonal)[2 * slice + 1] * pairs(from)[2 * slice + 1];
        for (const SliceEdges* end = edges + offsets[slice + 1]; edge < end; ++edge) {
            const uint32_t* at = edge->targets;
            low += pairs(weights)[edge->pairs[0]] * Pair{from[at[0]], from[at[1]]};
            high += pairs(weights)[edge->pairs[1]] * Pair{from[at[2]], from[at[3]]};
        }
        reinterpret_cast<Pair*>(to)[2 * slice] = low < LEAST_VALUE ? Pair{} : low;
        reinterpret_cast<Pair*>(to)[2 * slice + 1] = high < LEAST_VALUE ? Pair{} : high;
    }
}

inline void step_slices(const SlicedMatrix& matrix, const long double* diagonal, const long double* from,
                        long double* to, size_t first, size_t last) {
    for (size_t row = first * SLICE_ROWS; row < last * SLICE_ROWS; ++row) {
        const size_t slice = row / SLICE_ROWS, lane = row % SLICE_ROWS;
        long double sum = diagonal[row] * from[row];
        for (size_t index = matrix.offsets[slice]; index < matrix.offsets[slice + 1]; ++index) {
            const SliceEdges& edge = matrix.edges[index];
            sum += matrix.weights[edge.pairs[lane / 2]].lanes[lane % 2] * from[edge.targets[lane]];
        }
        to[row] = sum < 0x1p-15000L ? 0 : sum;
    }
}

template <class T>
class TimeStepper {
    static constexpr size_t WINDOW = 1024;         // Rows are sorted within so many, which keeps neighbours near
    static constexpr size_t RECENT = 1 << 15;      // Weights are looked for among about so many recent ones
    static constexpr size_t TASK_EDGES = 1 << 12;  // Fewer `SliceEdges` are not worth a thread

    struct Range {
        static constexpr T INFINITE = std::numeric_limits<T>::infinity();
        T least = INFINITE, greatest = 0;

        void add(T number) {
            least = std::min(least, number);
            greatest = std::max(greatest, number);
        }
    };

    SlicedMatrix matrix;
    Array<T> diagonal, values, previous;
    Array<uint32_t> places, watched;
    size_t states;

    // The states by the length of their rows, and those with equal rates together.
    Array<uint32_t> sorted_states(const Graph& graph, View<double> rates) const {
        Array<uint32_t> order;
        Array<uint64_t> keys;
        Heartbeat heart;
        for (size_t start = 0; start < states; start += WINDOW) {
            keys.clear();
            for (size_t state = start; state < std::min(start + WINDOW, states); ++state) {
                uint64_t hash = 0, length = graph.offsets[state + 1] - graph.offsets[state];
                for (size_t edge = graph.offsets[state]; edge < graph.offsets[state + 1]; ++edge)
                    hash = (hash + (bits_of_double(rates[edge]) >> 20)) * 0x9E3779B97F4A7C15;
                keys.push_back(length << 32 | (hash >> 32 & ~(WINDOW - 1)) | (state - start));
                heart.beat(length + 16);
            }
            std::sort(keys.begin(), keys.end());
            for (uint64_t key : keys) order.push_back(start + key % WINDOW);
        }
        return order;
    }

    uint32_t index_of(const WeightPair& weights, Array<uint32_t>& recent) {
        uint64_t hash = 0;
        for (double weight : weights.lanes) hash = hash * 31 + bits_of_double(weight);
        uint32_t& index = recent[hash_with(0, hash) % recent.size()];
        if (index == NONE || std::memcmp(&matrix.weights[index], &weights, sizeof weights)) {
            if (matrix.weights.size() == NONE) throw std::bad_alloc();
            index = matrix.weights.size();
            matrix.weights.push_back(weights);
        }
        return index;
    }

    // What the other weights of a row lack to 1. Their sum is compensated, so that it keeps its relative accuracy.
    static T rest_of(const Graph& graph, View<double> rates, size_t state, double leak, double rate) {
        double sum = leak / rate, lost = 0;
        for (size_t edge = graph.offsets[state]; edge < graph.offsets[state + 1]; ++edge) {
            const double weight = rates[edge] / rate, next = sum + weight;
            lost += std::min(sum, weight) - (next - std::max(sum, weight));
            sum = next;
        }
        return T(1) - sum - lost;
    }

  public:
    // The weights are the rates divided by `rate`, which is above every state's total. `start` is the first x.
    TimeStepper(const Graph& graph, View<double> rates, View<double> leaks, double rate, View<T> start,
                View<uint32_t> roots)
        : places(graph.size()), states(graph.size()) {
        const Array<uint32_t> order = sorted_states(graph, rates);
        const size_t rows = states + -states % SLICE_ROWS;
        diagonal.assign(rows, 0);
        values.assign(rows, 0);
        previous.assign(rows, 0);
        for (size_t row = 0; row < states; ++row) {
            places[order[row]] = row;
            values[row] = start[order[row]];
            diagonal[row] = rest_of(graph, rates, order[row], leaks[order[row]], rate);
        }
        for (size_t root = 0; root < roots.size(); ++root) watched.push_back(places[roots[root]]);
        Array<uint32_t> recent(std::min(RECENT, graph.targets.size() + 1), NONE);
        Heartbeat heart;
        matrix.offsets.push_back(0);
        for (size_t first = 0; first < rows; first += SLICE_ROWS) {
            for (size_t index = 0;; ++index) {
                SliceEdges edges;
                WeightPair pairs[SLICE_ROWS / 2];
                bool has_edge = false;
                for (size_t lane = 0, row = first; lane < SLICE_ROWS; ++lane, ++row) {
                    const size_t edge = row < states ? graph.offsets[order[row]] + index : 0;
                    const bool exists = row < states && edge < graph.offsets[order[row] + 1];
                    edges.targets[lane] = exists ? places[graph.targets[edge]] : row;
                    pairs[lane / 2].lanes[lane % 2] = exists ? rates[edge] / rate : 0;
                    has_edge |= exists;
                }
                if (!has_edge) break;
                for (size_t pair = 0; pair < SLICE_ROWS / 2; ++pair) edges.pairs[pair] = index_of(pairs[pair], recent);
                matrix.edges.push_back(edges);
                heart.beat(16);
            }
            matrix.offsets.push_back(matrix.edges.size());
        }
    }

    // The bytes that one step reads and writes.
    size_t bytes() const {
        return matrix.edges.size() * sizeof(SliceEdges) + matrix.weights.size() * sizeof(WeightPair) +
               matrix.offsets.size() * sizeof(uint64_t) + 3 * values.size() * sizeof(T);
    }

    // Takes steps. Before each, it appends the roots' values to `record`, until that is full.
    void advance(size_t steps, View<T> record, size_t threads) {
        const size_t slices = matrix.offsets.size() - 1, size = matrix.edges.size();
        const size_t tasks = std::clamp<size_t>(size / TASK_EDGES, 1, threads);
        Array<size_t> starts;
        for (size_t task = 0; task < tasks; ++task) {
            auto found = std::lower_bound(matrix.offsets.begin(), matrix.offsets.end(), size * task / tasks);
            starts.push_back(found - matrix.offsets.begin());
        }
        starts.push_back(slices);
        Team team(tasks);
        Heartbeat heart;
        for (size_t step = 0, filled = 0; step < steps; ++step) {
            if (filled + watched.size() <= record.size())
                for (uint32_t row : watched) record[filled++] = values[row];
            values.swap(previous);
            team.run(tasks, [&](size_t task, size_t) {
                step_slices(matrix, diagonal.data(), previous.data(), values.data(), starts[task], starts[task + 1]);
            });
            heart.beat((size + slices) / 8 + 1);
        }
    }

    // Writes the least and the greatest value. Then the least and the greatest factor by which the last step has
    // changed a value: of all, and of those that are or were above `small`. Then the values of the roots.
    void survey(T small, View<T> found) const {
        Range all, factors[2];
        for (size_t row = 0; row < states; ++row) {
            const T value = values[row], before = previous[row];
            all.add(value);
            if (value == 0 && before == 0) continue;
            const T factor = before == 0 ? Range::INFINITE : value / before;
            factors[0].add(factor);
            if (value > small || before > small) factors[1].add(factor);
        }
        size_t filled = 0;
        for (const Range& range : {all, factors[0], factors[1]}) {
            found[filled++] = std::min(range.least, range.greatest);
            found[filled++] = range.greatest;
        }
        for (uint32_t row : watched) found[filled++] = values[row];
    }
};

// Adds the product of a sparse matrix and a dense one to `result`. The dense ones lie row by row, without gaps.
template <class T>
void add_sparse_product(const Graph& graph, View<T> weights, View<T> dense, View<T> result) {
    const size_t width = dense.size() / graph.size();
    Heartbeat heart;
    for (size_t row = 0; row < graph.size(); ++row) {
        T* __restrict to = result.data() + row * width;
        for (size_t edge = graph.offsets[row]; edge < graph.offsets[row + 1]; ++edge) {
            const T weight = weights[edge], *from = dense.data() + graph.targets[edge] * width;
            for (size_t column = 0; column < width; ++column) to[column] += weight * from[column];
            heart.beat(width / 4 + 1);
        }
    }
}

}  // namespace sgps
