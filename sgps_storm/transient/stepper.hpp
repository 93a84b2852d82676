// Repeats x = Px for a uniformised CTMC, whose rows may sum to less than 1.
#pragma once

#include <cmath>
#include <limits>

#include "sgps_storm/base/team.hpp"
#include "sgps_storm/base/views.hpp"
#include "sgps_storm/transient/diagonals.hpp"

namespace sgps {

template <class T>
class TimeStepper {
    static constexpr size_t TASK_BYTES = 1 << 17;  // Less of the matrix is not worth a thread

    struct Range {
        static constexpr T INFINITE = std::numeric_limits<T>::infinity();
        T least = INFINITE, greatest = 0;

        void add(T number) {
            least = std::min(least, number);
            greatest = std::max(greatest, number);
        }
    };

    size_t states;
    SlicedMatrix matrix;
    Padded<T> loops, values, previous;
    Array<uint32_t> watched;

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
        : states(graph.size()), loops(states), values(states), previous(states) {
        Slicer(graph, rates, rate, matrix).run();
        Heartbeat heart;
        for (size_t state = 0; state < states; ++state) {
            values[state] = start[state];
            loops[state] = rest_of(graph, rates, state, leaks[state], rate);
            heart.beat(graph.offsets[state + 1] - graph.offsets[state] + 1);
        }
        watched.append(roots.data(), roots.data() + roots.size());
    }

    // The bytes that one step reads and writes.
    size_t bytes() const { return matrix.bytes() + 3 * states * sizeof(T); }

    // Takes steps. Before each, it appends the roots' values to `record`, until that is full.
    void advance(size_t steps, View<T> record, size_t threads) {
        auto work = [](const SlicedMatrix::Band& band) { return 4 * band.slices + band.diagonals + band.strays; };
        const size_t size = work(matrix.bands.back());
        const size_t tasks = std::clamp<size_t>(matrix.bytes() / TASK_BYTES, 1, threads);
        Array<size_t> starts;
        for (size_t band = 0; band < matrix.bands.size(); ++band)
            while (starts.size() <= tasks && work(matrix.bands[band]) * tasks >= size * starts.size())
                starts.push_back(band);
        Team team(tasks);
        Heartbeat heart;
        for (size_t step = 0, filled = 0; step < steps; ++step) {
            if (filled + watched.size() <= record.size())
                for (uint32_t row : watched) record[filled++] = values[row];
            std::swap(values, previous);
            team.run(tasks, [&](size_t task, size_t) {
                multiply(matrix, loops.data(), previous.data(), values.data(), starts[task], starts[task + 1]);
            });
            heart.beat(size / 16 + 1);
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
