// The optimal expected worth of a Markov automaton's state at a time, interval by interval.
//
// In each interval one policy is followed by uniformisation, which gives a value that can be attained. What another
// choice could have gained at any moment of the interval is bounded from the same steps (Buchholz and Schulz, 2011).
// The regret is the most that a policy can collect of those gains, so the optimum lies within it of the value.
#pragma once

#include <algorithm>
#include <cmath>

#include "sgps_storm/base/heartbeat.hpp"
#include "sgps_storm/base/views.hpp"

namespace sgps {

// The timed states come first. Each other state leads only to earlier ones.
class Intervals {
    const Graph graph;
    const View<double> weights, leaving;  // The latter is each timed state's exit rate, over the uniform rate
    const size_t timed;
    const double sign;
    Array<double> current, next, sum, ahead, gain, partial;  // The last two are for each row of a choosing state
    Array<uint64_t> policy;
    Heartbeat heart;

    double mean(size_t row, const double* of) const {
        double total = 0;
        for (size_t edge = graph.offsets[row], end = graph.offsets[row + 1]; edge < end; ++edge)
            total += weights[edge] * of[graph.targets[edge]];
        return total;
    }

    // The best choices, if the timed states have these values.
    void choose(double* of) {
        for (size_t state = timed; state < graph.size(); ++state) {
            double best = -INFINITY;
            for (size_t row = graph.choices[state]; row < graph.choices[state + 1]; ++row) {
                if (double value = sign * mean(row, of); value > best) {
                    best = value;
                    policy[state - timed] = row;
                }
            }
            of[state] = sign * best;
        }
    }

    // Follows the policy for one term of a series. A gain is a polynomial in time, so its partial sums bound it.
    void follow(double weight, bool is_first) {
        for (size_t state = timed; state < graph.size(); ++state) {
            const size_t chosen = policy[state - timed];
            const double value = current[state] = mean(chosen, current.data());
            for (size_t row = graph.choices[state]; row < graph.choices[state + 1]; ++row) {
                double term = row == chosen ? 0 : weight * sign * (mean(row, current.data()) - value);
                double so_far = partial[row - timed] = is_first ? term : partial[row - timed] + term;
                gain[row - timed] = is_first ? so_far : std::max(gain[row - timed], so_far);
            }
        }
    }

    void collect(double* regrets) const {
        for (size_t state = timed; state < graph.size(); ++state) {
            double most = 0;
            for (size_t row = graph.choices[state]; row < graph.choices[state + 1]; ++row)
                most = std::max(most, gain[row - timed] + mean(row, regrets));
            regrets[state] = most;
        }
    }

    // Replaces `vector` by the mean of its steps. `settle` gives the instantaneous states their values in each.
    template <class Settle>
    void uniformise(double* vector, View<double> poisson, Settle settle) {
        std::copy_n(vector, timed, current.data());
        std::fill(sum.begin(), sum.end(), 0);
        for (size_t count = 0; count < poisson.size(); ++count) {
            const double weight = poisson[count], *from = current.data();
            settle(weight, count == 0);
            for (size_t state = 0; state < timed; ++state) {
                sum[state] += weight * from[state];
                const double value = (1 - leaving[state]) * from[state] + leaving[state] * mean(state, from);
                next[state] = value < FLOOR ? 0 : value;
            }
            current.swap(next);
            heart.beat(weights.size());
        }
        std::copy_n(sum.data(), timed, vector);
    }

  public:
    static constexpr double FLOOR = 1e-290;  // Smaller numbers are dropped, since they soon become slow

    Intervals(Graph graph, View<double> weights, View<double> leaving, double sign)
        : graph(graph),
          weights(weights),
          leaving(leaving),
          timed(leaving.size()),
          sign(sign),
          current(graph.size(), 0.),
          next(current),
          sum(timed, 0.),
          ahead(current),
          gain(graph.rows() - timed, 0.),
          partial(gain),
          policy(graph.size() - timed, 0) {}

    // Takes the `values` and `regrets` of the timed states back over `count` intervals, and then finds the others'.
    // `poisson` has the first weights of the number of steps in an interval.
    void run(double* values, double* regrets, View<double> poisson, size_t count) {
        std::copy_n(values, timed, ahead.data());
        for (bool has_regret = std::any_of(regrets, regrets + timed, [](double each) { return each > 0; }); count--;) {
            // `ahead` has the values of one interval earlier. The choices are those for the middle of this one.
            for (size_t state = 0; state < timed; ++state) ahead[state] = 1.5 * values[state] - 0.5 * ahead[state];
            choose(ahead.data());
            std::copy_n(values, timed, ahead.data());
            uniformise(values, poisson, [&](double weight, bool is_first) { follow(weight, is_first); });
            for (double& each : gain) {
                if (each > 0) each /= poisson[0];
                has_regret |= each > 0;
            }
            if (has_regret) uniformise(regrets, poisson, [&](double, bool) { collect(current.data()); });
        }
        choose(values);
        for (size_t state = timed; state < graph.size(); ++state)
            for (size_t row = graph.choices[state]; row < graph.choices[state + 1]; ++row)
                gain[row - timed] = sign * (mean(row, values) - values[state]);
        collect(regrets);
    }
};

}  // namespace sgps
