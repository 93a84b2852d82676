// Policy iteration on the differences between values, with a proof that does not depend on how long runs stay.
//
// A row's advantage is a sum of terms: its gain, its exit times minus the state's value, and each weight times a
// difference of two values. If it is at most a share d of their absolute sum, then moving each of the row's numbers by
// that share leaves no advantage. So a vector for which all rows pass bounds the optimum of a nearby MDP. And such a
// move in one state changes the value of no policy by more than the factor (1 + d) / (1 - d) (O'Cinneide, 1993).
//
// Only the values are long numbers. They are refined with factors in doubles until the policy's own rows pass both
// ways. Between equal values all terms are noise, so each step also earns a slack, which is as tiny as the stays
// require.
#pragma once

#include "sgps_storm/linear/strategy.hpp"
#include "sgps_storm/optimal/anchored.hpp"

namespace sgps {

class DifferenceIteration {
    static constexpr double UNIT = 0x1p-53;
    // Exponents. Values are scaled so that the greatest is near 2^TOP, which leaves room for slacks far below them.
    static constexpr int TOP = 900, HEADROOM = 12, LEAST_SLACK = -950;
    static constexpr int FIRST_BITS = 220;  // By which a slack is below its state's value
    static constexpr size_t MOST_EVALUATIONS = 1000;
    static constexpr double DEAREST_EVALUATIONS = 8;  // All together may cost as much as so many of the dearest

    Array<uint32_t> choices, policy, earlier;
    System<double> rows, chain;  // Each row is divided by its sum
    Array<long double> unscaled_gains;
    Array<double> gains, slacks, plain, residuals;
    FixedPoints values, corrections;  // The last of each is 0
    AnchoredErasure erasure;
    double sign, aim, negligible, tolerance, most_entries, most_operations;
    int scale = 0, bits = FIRST_BITS;
    Heartbeat heart;

    size_t size() const { return choices.size() - 1; }

    struct Advantage {
        double lead;    // In the optimiser's favour, with the slack
        double extent;  // The absolute sum of the terms
        double noise;   // A lead of no more counts as none
    };

    double rounding_of(size_t row) const { return UNIT * (rows.length(row) + 8); }

    Advantage advantage(size_t state, size_t row) const {
        double leaving = rows.exits[row] == 0 ? 0 : rows.exits[row] * values.difference(state, size());
        double sum = gains[row] - leaving, extent = gains[row] + std::abs(leaving);
        for (size_t edge = rows.offsets[row]; edge < rows.offsets[row + 1]; ++edge) {
            double term = rows.weights[edge] * values.difference(rows.targets[edge], state);
            sum += term;
            extent += std::abs(term);
        }
        return {sign * sum + slacks[state], extent,
                std::max(tolerance, 16 * rounding_of(row)) * extent + slacks[state] / 2};
    }

    void load(PyObject* problem, size_t count) {
        PyObject* matrix = attribute(problem, "matrix");
        Graph graph(matrix);
        View<double> weights(attribute(matrix, "weights")), rewards(attribute(problem, "rewards")),
            known(attribute(problem, "known"));
        for (size_t state = 0; state <= count; ++state) choices.push_back(graph.first_row(state));
        for (size_t row = 0; row < choices.back(); ++row) {
            long double gain = rewards.size() ? rewards[row] : 0, leaving = 0, total = 0;
            for (size_t edge = graph.offsets[row]; edge < graph.offsets[row + 1]; ++edge) total += weights[edge];
            for (size_t edge = graph.offsets[row]; edge < graph.offsets[row + 1]; ++edge) {
                long double weight = weights[edge];
                if (uint32_t target = graph.targets[edge]; target < count) {
                    rows.add(target, weight / total);
                } else {
                    leaving += weight;
                    gain += weight * known[target];
                }
            }
            rows.end_row(leaving / total);
            unscaled_gains.push_back(gain / total);
            heart.beat(8 + rows.length(row));
        }
    }

    bool factor() {
        chain.clear();
        for (uint32_t row : policy) {
            for (size_t edge = rows.offsets[row]; edge < rows.offsets[row + 1]; ++edge)
                chain.add(rows.targets[edge], rows.weights[edge]);
            chain.end_row(rows.exits[row]);
        }
        const double left = DEAREST_EVALUATIONS * most_operations - erasure.spent;
        return left > 0 && erasure.factor(chain, std::min(most_operations, left), most_entries);
    }

    // Finds the policy's values in doubles, without slack or scale. Returns false if it never leaves, or they overflow.
    bool evaluate_plainly() {
        plain.clear();
        for (uint32_t row : policy) plain.push_back(unscaled_gains[row]);
        erasure.solve(plain);
        return std::all_of(plain.begin(), plain.end(), [](double value) { return std::isfinite(value); });
    }

    int fitting_scale() const { return TOP - std::ilogb(*std::max_element(plain.begin(), plain.end()) + negligible); }

    // Fits the scale, the slacks and the length of the numbers to the plain values. The long ones start from 0.
    void restart() {
        scale = fitting_scale();
        const long double factor = std::ldexp(1.0L, scale);
        gains.clear();
        slacks.clear();
        for (long double gain : unscaled_gains) gains.push_back(std::min(gain * factor, 0x1p1000L));
        for (double value : plain)
            slacks.push_back(std::ldexp(1.0, std::max(std::ilogb(value + negligible) + scale - bits, LEAST_SLACK)));
        int lowest = std::ilogb(*std::min_element(slacks.begin(), slacks.end())) - 12;
        values.reset(size() + 1, TOP + HEADROOM, lowest);
        corrections = values;
    }

    // Iterative refinement. A residual within the noise stays, so that tied rows do not take turns for ever.
    bool refine() {
        residuals.resize_raw(size());
        for (int round = 0; round < 8 + (TOP - LEAST_SLACK) / 32 && values.fits; ++round) {
            bool is_done = true;
            for (size_t state = 0; state < size(); ++state) {
                Advantage own = advantage(state, policy[state]);
                is_done &= std::abs(own.lead) <= own.noise / 2;
                residuals[state] = std::abs(own.lead) <= own.noise / 8 ? 0 : sign * own.lead;
                heart.beat(8 * (1 + rows.length(policy[state])));
            }
            if (is_done) return true;
            erasure.solve(residuals, corrections);
            values.add(corrections);
        }
        return false;
    }

    // Whether the slack has added up to more than the aim allows.
    bool has_drifted() const {
        const double most = std::max(aim / 2, 64 * UNIT * (rows.targets.size() + 8 * size()));
        for (size_t state = 0; state < size(); ++state)
            if (!(std::abs(value_of(state) - plain[state]) <= most * (plain[state] + negligible))) return true;
        return false;
    }

    double value_of(size_t state) const { return std::ldexp(values.difference(state, size()), -scale); }

    // A Gauss-Seidel pass. Returns whether a state has taken a better row.
    bool improve(bool backwards) {
        bool changes = false;
        for (size_t step = 0; step < size(); ++step) {
            const size_t state = backwards ? size() - 1 - step : step;
            const uint32_t before = policy[state];
            const Advantage own = advantage(state, before);
            const double kept = own.lead > own.noise ? own.lead : 0;
            double best = kept;
            for (uint32_t row = choices[state]; row < choices[state + 1]; ++row) {
                if (row == before) continue;
                Advantage other = advantage(state, row);
                if (other.lead > best && other.lead > kept + other.noise + (kept > 0 ? own.noise : 0)) {
                    best = other.lead;
                    policy[state] = row;
                }
            }
            changes |= policy[state] != before;
            if (best > 0) values.set(state, state, sign * best);
            heart.beat(8 * (1 + rows.offsets[choices[state + 1]] - rows.offsets[choices[state]]));
        }
        return changes;
    }

    // The sum, over the states, of the share by which their rows must move to have no advantage without the slack.
    // A quarter of the slack allows for underflow.
    double perturbation() {
        double sum = 0;
        for (size_t state = 0; state < size(); ++state) {
            double most = 0;
            for (uint32_t row = choices[state]; row < choices[state + 1]; ++row) {
                Advantage found = advantage(state, row);
                most = std::max(most, (found.lead - 0.75 * slacks[state]) / found.extent + 2 * rounding_of(row));
            }
            sum += most;
            heart.beat(8 * (1 + rows.offsets[choices[state + 1]] - rows.offsets[choices[state]]));
        }
        return sum;
    }

    // Returns whether it has found values that no row improves.
    bool iterate() {
        earlier = policy;
        for (size_t round = 0, first = 0; round < MOST_EVALUATIONS; ++round) {
            if (!factor()) return false;
            const bool leaves = evaluate_plainly();
            if (!leaves && round == first) return false;
            if (leaves && (round == first || std::abs(fitting_scale() - scale) > HEADROOM - 4)) restart();
            if (leaves && refine() && !has_drifted()) {
                earlier = policy;
                if (!improve(round % 2)) return true;
                continue;
            }
            // The slack has paid for lingering.
            if (bits > TOP - LEAST_SLACK) return false;
            bits += bits / 2;
            policy = earlier;
            first = round + 1;
        }
        return false;
    }

  public:
    // The arguments are those of `solve` in _differences.pyi.
    double solve(PyObject* problem, PyObject* picks, PyObject* bounds, PyObject* effort, double aim_at, double least) {
        View<uint32_t> chosen(picks);
        View<double> found(bounds);
        assert(chosen.size() == found.size() && chosen.size());
        load(problem, chosen.size());
        for (size_t state = 0; state < size(); ++state) policy.push_back(chosen[state]);
        sign = attribute(problem, "maximise") == Py_True ? 1 : -1;
        aim = aim_at;
        negligible = least;
        tolerance = aim / (8 * size());
        // A factor's entry takes three times the memory here, and there are many evaluations.
        most_entries = Demands(effort).entries / 8 + Strategy(effort).entries_an_edge * rows.targets.size();
        most_operations = Strategy(effort).operations_an_entry * most_entries;
        if (!iterate()) return UNSOLVED;
        for (size_t state = 0; state < size(); ++state) {
            chosen[state] = policy[state];
            found[state] = value_of(state);
        }
        return perturbation();
    }
};

}  // namespace sgps
