// Gauss-Seidel sweeps for a CTMC's distribution over one span of time, in which each probability is a polynomial.
#pragma once

#include <cmath>

#include "sgps_storm/base/team.hpp"
#include "sgps_storm/base/views.hpp"

namespace sgps {

// Each probability has so many coefficients, of the Legendre polynomials on [0, 1].
constexpr size_t POLYNOMIAL_TERMS = 16;

// Solves p = start + ∫(inflow - exit p) for one state after another, by collocation at Radau's points. The integral is
// a tridiagonal map of the coefficients. `entering` has the edges into each state, and the unit of time is the span.
// Returns the sum of the changes of the flows, each times its state's weight.
SGPS_VECTORISED inline double relax_once(const Graph& entering, View<double> rates, View<double> exits,
                                         View<double> start, const Array<double>& pivots, View<double> weights,
                                         View<double> polynomials) {
    constexpr size_t TERMS = POLYNOMIAL_TERMS;
    constexpr double NEGLIGIBLE = 1e-250;  // Keeps the slow subnormal numbers away
    double shares[TERMS], total = 0;
    for (size_t term = 0; term < TERMS; ++term) shares[term] = 0.5 / (2 * term + 1);
    for (size_t state = 0; state < entering.size(); ++state) {
        double inflow[TERMS] = {}, next[TERMS];
        for (size_t edge = entering.offsets[state]; edge < entering.offsets[state + 1]; ++edge) {
            const double rate = rates[edge], *from = polynomials.data() + entering.targets[edge] * TERMS;
            for (size_t term = 0; term < TERMS; ++term) inflow[term] += rate * from[term];
        }
        for (size_t term = 0; term < TERMS; ++term) inflow[term] *= shares[term];
        const double exit = exits[state], *inverses = pivots.data() + state * TERMS;
        next[0] = start[state] + inflow[0] - inflow[1];
        for (size_t term = 1; term < TERMS; ++term) {
            const double integral = inflow[term - 1] + (term + 1 < TERMS ? -inflow[term + 1] : inflow[term]);
            next[term] = integral - exit * shares[term - 1] * inverses[term - 1] * next[term - 1];
        }
        double *own = polynomials.data() + state * TERMS, later = 0, change = 0;
        for (size_t term = TERMS; term--;) {
            later = next[term] * inverses[term] + exit * shares[std::min(term + 1, TERMS - 1)] * inverses[term] * later;
            change += std::abs(later - own[term]);
            own[term] = std::abs(later) < NEGLIGIBLE ? 0 : later;
        }
        total += change * exit * weights[state];
    }
    return total;
}

// The inverses of the pivots of each state's tridiagonal system. No pivot is below 1.
inline Array<double> inverse_pivots(View<double> exits) {
    constexpr size_t TERMS = POLYNOMIAL_TERMS;
    Array<double> inverses;
    for (size_t state = 0; state < exits.size(); ++state) {
        double carried = 0;
        for (size_t term = 0; term < TERMS; ++term) {
            const double share = exits[state] * 0.5 / (2 * term + 1);
            inverses.push_back(1 / (1 + share * (carried + (term == 0 || term + 1 == TERMS))));
            carried = share * inverses.back();
        }
    }
    return inverses;
}

// Sweeps until the change is at most `tolerance`, or `most` times. Returns the number of sweeps.
inline size_t relax(const Graph& entering, View<double> rates, View<double> exits, View<double> start,
                    View<double> weights, double tolerance, size_t most, View<double> polynomials) {
    Array<double> pivots = inverse_pivots(exits);
    Heartbeat heart;
    for (size_t sweeps = 1; sweeps < most; ++sweeps) {
        if (!(relax_once(entering, rates, exits, start, pivots, weights, polynomials) > tolerance)) return sweeps;
        heart.beat(4 * (rates.size() + POLYNOMIAL_TERMS * exits.size()));
    }
    return most;
}

}  // namespace sgps
