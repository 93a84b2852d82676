// Uniformisation where it takes so few steps that the lumping, forecasts and tail bounds of transient/ cost more.
#pragma once

#include <algorithm>
#include <cmath>

#include "sgps_storm/base/array.hpp"
#include "sgps_storm/base/views.hpp"

namespace sgps {

// Replaces each `unknown` state's worth in `values`, from 0 to 1, by the expected worth after `time`, if runs stop in
// the other states. Each must be able to reach a positive worth. Returns the relative error; or infinity if that takes
// more than `most_work` steps along an edge, or if a value is near the end of the range of doubles.
inline double uniformise_briefly(const Graph& graph, View<double> jumps, View<double> rates, View<uint8_t> unknown,
                                 double time, size_t most_work, View<double> values) {
    constexpr double ROUNDING = 0x1p-53, LARGEST_MEAN = 600, LEAST_VALUE = 1e-280;
    Array<uint32_t> states;
    size_t edges = 0, degree = 0;
    double rate = 0;
    for (size_t state = 0; state < graph.size(); ++state) {
        if (!unknown[state]) continue;
        const size_t count = graph.first_edge(state + 1) - graph.first_edge(state);
        states.push_back(state);
        edges += count + 1;
        degree = std::max(degree, count);
        rate = std::max(rate, rates[state] * 1.125);
    }
    if (states.empty()) return 0;
    const double mean = rate * time;
    const size_t most_steps = most_work / edges;
    if (!(LEAST_VALUE < mean && mean <= LARGEST_MEAN && mean + 8 * std::sqrt(mean) + 8 < most_steps)) return INFINITY;

    Array<double> now(graph.size()), next(graph.size());
    double weight = std::exp(-mean);
    for (size_t state = 0; state < graph.size(); ++state) now[state] = next[state] = values[state];
    for (uint32_t state : states) values[state] *= weight;
    for (size_t step = 1; step <= most_steps; ++step) {
        double least = 1;
        weight *= mean / step;
        for (uint32_t state : states) {
            double after_jump = 0;
            for (size_t edge = graph.first_edge(state), end = graph.first_edge(state + 1); edge < end; ++edge)
                after_jump += jumps[edge] * now[graph.targets[edge]];
            const double share = rates[state] / rate;
            next[state] = share * after_jump + (1 - share) * now[state];
            least = std::min(least, values[state] += weight * next[state]);
        }
        now.swap(next);
        // Past the mean, the weights fall at least as a geometric series does.
        if (step > mean && weight * mean / (step + 1 - mean) <= ROUNDING * least) {
            // The self-loop is a difference, which magnifies the error of an exit rate 8 times.
            return least < LEAST_VALUE ? INFINITY : ROUNDING * (step + 1) * (10 * degree + 100);
        }
    }
    return INFINITY;
}

}  // namespace sgps
