// Bounds the long-run average in a large bottom component that mixes well.
//
// For any function h of the states, let g(s) be what s earns, plus the sum of q(s, t) (h(t) - h(s)) over its edges.
// The second part averages to 0 under the stationary distribution, so the average that is wanted lies between the least
// and the greatest g (Odoni, 1969). They meet where h is the bias. Only that last step must be right. So h is guessed
// in single precision, by BiCGSTAB (van der Vorst, 1992), with a symmetric Gauss-Seidel pass as the preconditioner at
// no extra cost (Eisenstat, 1981).
#pragma once

#include <cmath>

#include "sgps_storm/base/team.hpp"
#include "sgps_storm/base/views.hpp"

namespace sgps {

class BiasSearch {
    using Vector = Array<float>;
    // Threads share all work by blocks of states, but for the passes: split in two, those need twice as many products.
    static constexpr size_t BLOCKS = 8;
    static constexpr float DEFLATION = 1. / 16;  // About where the eigenvalue 0 is moved to
    static constexpr double DEEPEST = 1e-4;      // The reduction that one correction can be trusted with
    static constexpr double LEAST_COSINE = 0.7;  // Of Sleijpen and van der Vorst (1995), against stagnation
    static constexpr float NEGLIGIBLE = 1e-18f;  // Smaller numbers are dropped, since subnormal ones are slow

    struct Entry {
        uint32_t place;
        float weight;
    };
    struct Rows {
        Array<uint32_t> ends;
        Array<Entry> entries;
    };
    struct Block {
        size_t first, last;
        Rows earlier, later;  // The edges to such states
        double sum, least, most, slack;
    };
    const Graph graph;
    const View<double> rates;
    const View<uint32_t> states;
    const size_t count = states.size();
    Team team;
    Block blocks[BLOCKS];
    Array<double> bias;  // By the graph's numbers
    Vector stays;        // The mean time in each state, where that is 1 on average
    double mean_stay = 0;
    Vector back, residual, shadow, direction, image, second_image, correction;
    Heartbeat heart;

    template <class Work>
    void in_blocks(Work work) {
        team.run(BLOCKS, [&](size_t block, size_t) { work(blocks[block]); });
        heart.beat(count);
    }

    template <class Work>
    void for_all(Work work) {
        in_blocks([&](const Block& block) {
            for (size_t place = block.first, last = block.last; place < last; ++place) work(place);
        });
    }

    double total() const {
        double sum = 0;
        for (const Block& block : blocks) sum += block.sum;
        return sum;
    }

    double dot(const Vector& one, const Vector& other) {
        in_blocks([&](Block& block) {
            double lanes[8] = {};
            size_t place = block.first;
            for (; place + 8 <= block.last; place += 8)
                for (size_t lane = 0; lane < 8; ++lane) lanes[lane] += double(one[place + lane]) * other[place + lane];
            for (; place < block.last; ++place) lanes[0] += double(one[place]) * other[place];
            block.sum = 0;
            for (double lane : lanes) block.sum += lane;
        });
        return total();
    }

    template <class Each>
    void for_edges(uint32_t state, Each each) const {
        for (size_t edge = graph.offsets[state], shift = graph.weight_shift(state); edge < graph.offsets[state + 1];
             ++edge)
            if (graph.targets[edge] != state) each(graph.targets[edge], rates[shift + edge]);
    }

    void fill(Block& block, const Array<uint32_t>& places, Array<double>& times) {
        Heartbeat own;
        for (Rows* rows : {&block.later, &block.earlier}) rows->ends.push_back(0);
        block.sum = 0;
        for (size_t place = block.first; place < block.last; ++place) {
            double rate_out = 0;
            for_edges(states[place], [&](uint32_t, double rate) { rate_out += rate; });
            const double time = times[place] = 1 / rate_out;
            block.sum += time;
            for_edges(states[place], [&](uint32_t target, double rate) {
                const uint32_t to = places[target];
                assert(to != NONE);
                const float weight = rate * time < NEGLIGIBLE ? 0 : rate * time;
                (to < place ? block.earlier : block.later).entries.push_back({to, weight});
            });
            for (Rows* rows : {&block.later, &block.earlier}) rows->ends.push_back(rows->entries.size());
            own.beat(16);
        }
    }

    [[gnu::always_inline]] static float row(const Rows& rows, size_t number, const float* values, float sum) {
        const Entry *entry = rows.entries.from(rows.ends[number]), *end = rows.entries.from(rows.ends[number + 1]);
        for (; entry < end; ++entry) sum += entry->weight * values[entry->place];
        return std::abs(sum) < NEGLIGIBLE ? 0 : sum;
    }

    // Leaves its result in `back`, and returns the mean of that.
    double pass_back(const Vector& given) {
        double sum = 0;
        for (size_t number = BLOCKS; number--;) {
            const Block& block = blocks[number];
            for (size_t place = block.last; place-- > block.first;)
                sum += back[place] = row(block.later, place - block.first, back.data(), given[place]);
            heart.beat(block.later.entries.size());
        }
        return sum / count;
    }

    template <class Given>
    void pass_forwards(Given given, Vector& result) {
        for (const Block& block : blocks) {
            for (size_t place = block.first; place < block.last; ++place)
                result[place] = row(block.earlier, place - block.first, result.data(), given(place));
            heart.beat(block.earlier.entries.size());
        }
    }

    // Multiplies by the preconditioned matrix, negated. The mean of the unknowns stands for the change of the average.
    void multiply(const Vector& given, Vector& result) {
        const float change = DEFLATION * pass_back(given);
        pass_forwards([&](size_t place) { return back[place] - given[place] - change * stays[place]; }, result);
        for_all([&](size_t place) { result[place] -= back[place]; });
        ++products;
    }

    // Finds the bounds that the bias gives, and the residual for the average `centre` in units of `scale`.
    void measure(View<double> side, double centre, double scale) {
        in_blocks([&](Block& block) {
            double least = INFINITY, most = -INFINITY, widest = 0, total = 0;
            for (size_t place = block.first; place < block.last; ++place) {
                const uint32_t state = states[place];
                double sum = side[state], size = sum, terms = 4;
                for_edges(state, [&](uint32_t target, double rate) {
                    const double term = rate * (bias[target] - bias[state]);
                    sum += term;
                    size += std::abs(term);
                    ++terms;
                });
                // This covers the errors of the weights and of the side too, and any underflow.
                const double slack = size < INFINITY ? terms * (STEP_ERROR * size + 1e-300) : INFINITY;
                least = std::min(least, sum - slack);
                most = std::max(most, sum + slack);
                widest = std::max(widest, slack);
                total += sum;
                residual[place] = (centre - sum) / scale * stays[place];
            }
            block.least = least;
            block.most = most;
            block.slack = widest;
            block.sum = total;
        });
        lower = INFINITY;
        upper = -INFINITY;
        rounding = 0;
        for (const Block& block : blocks) {
            lower = std::min(lower, block.least);
            upper = std::max(upper, block.most);
            rounding = std::max(rounding, block.slack);
        }
        if (!(rounding < INFINITY)) lower = -(upper = INFINITY);
        mean = total() / count;
    }

  public:
    double lower = 0, upper = INFINITY;  // On the average
    double mean = 0, rounding = 0;       // Of g over the states, and what rounding adds to either bound at most
    size_t products = 0;                 // With the matrix, so far

    // `states` are those of a bottom component. They have fewer than 2^32 edges.
    BiasSearch(Graph graph, View<double> rates, View<uint32_t> states, size_t threads)
        : graph(graph), rates(rates), states(states), team(threads) {
        Array<uint32_t> places(graph.size(), NONE);
        Array<double> times(count);
        for (size_t place = 0; place < count; ++place) places[states[place]] = place;
        for (size_t block = 0; block < BLOCKS; ++block) {
            blocks[block].first = count * block / BLOCKS;
            blocks[block].last = count * (block + 1) / BLOCKS;
        }
        in_blocks([&](Block& block) { fill(block, places, times); });
        mean_stay = total() / count;
        for (Vector* each : {&stays, &back, &residual, &shadow, &direction, &image, &second_image, &correction})
            each->resize_raw(count);
        for_all([&](size_t place) { stays[place] = times[place] / mean_stay; });
    }

    // Turns to a side, which has no negative entry.
    void start(View<double> side) {
        bias.assign(graph.size(), 0);
        measure(side, 0, 1);
    }

    // Corrects the bias, so that the residual shrinks by `reduction`, and finds the new bounds. It stops early once
    // `patience` products have not halved the residual.
    void improve(View<double> side, double reduction, size_t patience) {
        const double scale = upper - lower;
        measure(side, mean, scale);
        for_all([&](size_t place) { correction[place] = 0; });
        pass_forwards([&](size_t place) { return residual[place]; }, shadow);
        for_all([&](size_t place) { direction[place] = residual[place] = shadow[place]; });
        double overlap = dot(shadow, residual), best = overlap;
        const double goal = overlap * std::pow(std::max(reduction, DEEPEST), 2);
        for (size_t halved_at = products; products < halved_at + patience;) {
            multiply(direction, image);
            const float step = overlap / dot(shadow, image);
            if (!std::isfinite(step)) break;
            for_all([&](size_t place) { residual[place] -= step * image[place]; });
            multiply(residual, second_image);
            const double along = dot(second_image, residual), square = dot(second_image, second_image);
            const double steepest = std::sqrt(dot(residual, residual) / square);
            const double wanted = std::copysign(std::max(std::abs(along) / square, LEAST_COSINE * steepest), along);
            const float second_step = std::isfinite(wanted) ? wanted : 0;
            for_all([&](size_t place) {
                correction[place] += step * direction[place] + second_step * residual[place];
                residual[place] -= second_step * second_image[place];
            });
            const double now = dot(residual, residual);
            if (!(now > goal)) break;
            if (4 * now < best) {
                best = now;
                halved_at = products;
            }
            const double before = std::exchange(overlap, dot(shadow, residual));
            const float kept = overlap / before * step / second_step;
            for_all([&](size_t place) {
                direction[place] = residual[place] + kept * (direction[place] - second_step * image[place]);
            });
        }
        pass_back(correction);
        for_all([&](size_t place) { bias[states[place]] += scale * mean_stay * back[place]; });
        measure(side, 0, 1);
    }
};

// A lower bound on the most steps from the first of these sorted states to another. It is exact if they are numbered
// breadth first.
inline size_t least_depth(Graph graph, View<uint32_t> states) {
    size_t depth = 0;
    uint32_t reached = states[0], next = reached;
    Heartbeat heart;
    for (size_t place = 0; place < states.size(); ++place) {
        const uint32_t state = states[place];
        if (state > reached) {
            ++depth;
            reached = next;
        }
        for (size_t edge = graph.offsets[state]; edge < graph.offsets[state + 1]; ++edge)
            next = std::max(next, graph.targets[edge]);
        heart.beat(4);
    }
    return depth;
}

}  // namespace sgps
