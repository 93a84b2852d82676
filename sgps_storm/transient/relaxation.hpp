// A CTMC's distribution over one span of time after another, in which each probability is a polynomial.
//
// The residual is a small difference of large flows, so it and the polynomials are kept in pairs of doubles.
#pragma once

#include "sgps_storm/transient/aggregation.hpp"

namespace sgps {

// Adds `term` to `high`, and what that rounds off to `low`.
[[gnu::always_inline]] inline void add_exactly(double& high, double& low, double term) {
    const double sum = high + term, taken = sum - high;
    low += (high - (sum - taken)) + (term - taken);
    high = sum;
}

// Adds `factor` times `other`, and the far smaller product of `small` and `rest`.
[[gnu::always_inline]] inline void add_product(Polynomial& __restrict high, Polynomial& __restrict low, double factor,
                                               const Polynomial& __restrict other, double small,
                                               const Polynomial& __restrict rest) {
#pragma GCC unroll 1
    for (size_t term = 0; term < POLYNOMIAL_TERMS; ++term) {
        const double product = factor * other[term];
        low[term] += std::fma(factor, other[term], -product) + small * rest[term];
        add_exactly(high[term], low[term], product);
    }
}

// Each is a sum over the states, by their weights.
struct Defects {
    double residual;  // The size of p Q - D p + start d, with D and d as for `Derivative`
    double leap;      // |p(0) - start|
    double terms;     // The sizes of all terms of these two, which bound their rounding
};

class Relaxer {
    static constexpr size_t TERMS = POLYNOMIAL_TERMS;
    static constexpr double NEGLIGIBLE = 1e-250;  // Keeps the slow subnormal numbers away

    struct Pair {
        double high = 0, low = 0;

        void add(double term, double rest) {
            add_exactly(high, low, term);
            low += rest;
        }
    };

    Level level;
    Array<double> rates, leaks;
    Array<Pair> starts;
    Array<Polynomial> highs, lows;

    // Adds what a state's polynomial gives to the residuals, whose low parts are in `changes`.
    SGPS_VECTORISED void measure(size_t state, Defects& found) {
        const Polynomial own = highs[state], rest = lows[state];
        Polynomial high = level.residuals[state], low = level.changes[state];
        const Pair start = starts[state];
        Pair exit{level.leaks[state]}, leap{-start.high, -start.low};
        double onward = 0;
        for (size_t edge = level.offsets[state]; edge < level.offsets[state + 1]; ++edge) {
            const uint32_t target = level.targets[edge];
            const double rate = level.rates[edge];
            add_product(level.residuals[target], level.changes[target], rate, own, rate, rest);
            exit.add(rate, 0);
            onward += rate * level.weights[target];
        }
        add_product(high, low, -exit.high, own, -exit.high, rest);
        low.add(-exit.low, own);
        add_product(high, low, start.high, DERIVATIVE.impulse, start.low, DERIVATIVE.impulse);
        for (size_t term = 0; term < TERMS; ++term) {
            add_product(high, low, -own[term], DERIVATIVE.rows[term], -rest[term], DERIVATIVE.rows[term]);
            leap.add(term % 2 ? -own[term] : own[term], term % 2 ? -rest[term] : rest[term]);
        }
        level.residuals[state] = high;
        level.changes[state] = low;
        const double weight = level.weights[state], size = own.norm() + std::abs(start.high);
        found.leap += weight * std::abs(leap.high + leap.low);
        found.terms += size * (onward + weight * (exit.high + 2 * TERMS * TERMS));
        level.work += 3 * (level.offsets[state + 1] - level.offsets[state] + TERMS);
    }

  public:
    // The chain has no self-loops, and starts with these `masses`.
    Relaxer(const Graph& graph, View<double> own_rates, View<double> own_leaks, View<double> weights,
            View<double> masses)
        : starts(graph.size()), highs(graph.size()), lows(graph.size()) {
        auto copy = [](auto view, auto& array) { array.append(view.data(), view.data() + view.size()); };
        copy(graph.offsets, level.offsets);
        copy(graph.targets, level.targets);
        copy(weights, level.weights);
        copy(own_rates, rates);
        copy(own_leaks, leaks);
        for (size_t state = 0; state < graph.size(); ++state) starts[state].high = masses[state];
    }

    // Writes the mass of each state at the end of the last span.
    void write_masses(View<double> masses) const {
        for (size_t state = 0; state < starts.size(); ++state) masses[state] = starts[state].high;
    }

    // In edges along which a polynomial is sent.
    size_t work() const { return level.work; }

    // Begins a span, or begins it anew, with constant polynomials. Only a power of two as its length rounds no rate.
    void begin(double length) {
        level.rates = rates;
        level.leaks = leaks;
        for (double& rate : level.rates) rate *= length;
        for (double& leak : level.leaks) leak *= length;
        level.exits = level.leaks;
        for (size_t state = 0; state < level.size(); ++state) {
            for (size_t edge = level.offsets[state]; edge < level.offsets[state + 1]; ++edge)
                level.exits[state] += level.rates[edge];
            highs[state] = {{starts[state].high}};
            lows[state] = {{starts[state].low}};
        }
        level.forget_rates();
        level.work += rates.size() / 2 + 4 * level.size();
    }

    Defects defects() {
        Defects found{};
        level.residuals.assign(level.size(), {});
        level.changes.assign(level.size(), {});
        Heartbeat heart;
        for (size_t state = 0; state < level.size(); ++state) {
            if (highs[state].norm() == 0 && starts[state].high == 0) continue;
            measure(state, found);
            heart.beat(8 * (level.offsets[state + 1] - level.offsets[state] + TERMS));
        }
        for (size_t state = 0; state < level.size(); ++state)
            level.residuals[state].add(1, std::exchange(level.changes[state], {}));
        found.residual = level.residual();
        level.work += 6 * level.size();
        return found;
    }

    // For the rest of the span.
    void damp() { level.damp(); }

    // Takes up to so many cycles against the residual that `defects` has just found.
    void improve(double goal, double reduction, size_t cycles) {
        Array<double> masses(level.size());
        for (size_t state = 0; state < level.size(); ++state) masses[state] = highs[state].norm();
        level.aggregate(std::move(masses), goal);
        Heartbeat heart;
        level.improve(goal, reduction, cycles, heart);
        for (size_t state = 0; state < level.size(); ++state) {
            for (size_t term = 0; term < TERMS; ++term) {
                double &high = highs[state][term], &low = lows[state][term];
                add_exactly(high, low, std::exchange(low, 0) + level.changes[state][term]);
                if (std::abs(high) < NEGLIGIBLE) high = low = 0;
            }
        }
        level.work += 6 * level.size();
    }

    // Ends the span. Writes the polynomial of the expected reward, and returns the sum of the sizes of all its terms.
    double finish(View<double> rewards, View<long double> expected) {
        double size = 0;
        for (size_t state = 0; state < level.size(); ++state) {
            const Polynomial& own = highs[state];
            Pair end;
            for (size_t term = 0; term < TERMS; ++term) end.add(own[term], lows[state][term]);
            starts[state] = {end.high};
            starts[state].add(end.low, 0);
            if (!rewards[state] || !own.norm()) continue;
            size += rewards[state] * own.norm();
            for (size_t term = 0; term < TERMS; ++term) expected[term] += (long double)rewards[state] * own[term];
        }
        level.work += 8 * level.size();
        return size;
    }
};

}  // namespace sgps
