// Two forms of modified policy iteration that may settle a component's values without evaluating all of it.
// Nothing here proves a value.
#pragma once

#include "sgps_storm/optimal/bellman.hpp"

namespace sgps {

constexpr size_t WINDOW = 32;  // Layers

// Aitken's method. Where the last two steps of an iteration are nearly parallel, it jumps towards the sum of their
// series.
class Extrapolation {
    // A jump falls short by this times the rate. Values past the optimum reward a policy that lingers, and then come
    // back only very slowly.
    static constexpr double SHORT = 0.2;

    Array<double> last, step;

  public:
    void advance(Array<double>& x) {
        double old = 0, mixed = 0, now = 0;
        for (size_t state = 0; state < step.size(); ++state) {
            if (x[state] == 0) continue;
            double one = step[state] / x[state], other = (x[state] - last[state]) / x[state];
            old += one * one;
            mixed += one * other;
            now += other * other;
        }
        step.resize_raw(last.size());
        for (size_t state = 0; state < last.size(); ++state) step[state] = x[state] - last[state];
        if (double rate = mixed / old; rate > 0 && rate < 0.999 && mixed * mixed > 0.98 * old * now) {
            const double factor = (1 - SHORT * rate) * rate / (1 - rate);
            for (size_t state = 0; state < x.size(); ++state)
                if (double next = x[state] + step[state] * factor; next / x[state] > 0) x[state] = next;
            step.clear();
        }
        last = x;
    }
};

// Iterates on a window of layers, which slides away from the exits as their values settle. Where runs drift towards the
// exits, a state is then updated some dozens of times, however deep the component is. Passes over all of it would need
// one for each step that a run takes against the drift. Returns false if the window gets stuck.
template <class Margin>
bool slide(Bellman<double>& mdp, const Array<uint32_t>& bounds, const Iterate<double, Margin>& iterate, double calm,
           size_t& window) {
    constexpr size_t FOLLOWING = 3;  // Passes that keep the policy, after each that improves it
    const size_t depth = bounds.size() - 1;
    for (size_t first = 0, updates = 0; first < depth;) {
        size_t last = std::min(first + window, depth);
        if ((updates += bounds[last] - bounds[first]) > 2 * window * bounds[last]) {
            // A weak drift needs a wider window. Without any, it has hardly moved.
            if (window > WINDOW || first < WINDOW) return false;
            window *= 3;
        }
        for (size_t layer = first; layer < last; ++layer) {
            Pass done = mdp.pass(bounds[layer], bounds[layer + 1], false, iterate);
            first += first == layer && done.excess <= calm;
        }
        for (size_t again = 0; again < FOLLOWING; ++again) mdp.follow(bounds[first], bounds[last], false, iterate);
    }
    return true;
}

// Slides for as long as that gains much: edges far back, as to a restart, make it necessary more than once.
// The first slide is content with `rough` margins, and each other with what stays far below the last change when it
// adds up over the layers. Returns whether a pass moves `x`, the values of `iterate`, by no more than `calm` margins.
template <class Margin>
bool settle_by_windows(Bellman<double>& mdp, const Array<uint32_t>& bounds, const Iterate<double, Margin>& iterate,
                       Array<double>& x, double calm, double rough) {
    Extrapolation trend;
    size_t window = WINDOW;
    for (double last = UNSOLVED, before = UNSOLVED; slide(mdp, bounds, iterate, std::max(calm / 2, rough), window);) {
        double excess = mdp.pass(0, mdp.size(), false, iterate).excess;
        if (excess <= calm) return true;
        if (!(excess < before / 8)) break;
        before = std::exchange(last, excess);
        rough = std::min(rough, excess / (100 * bounds.size()));
        trend.advance(x);
    }
    return false;
}

// Marks the states that have moved far less than the others since `old`, in margins. Returns whether two in three have.
template <class Margin>
bool find_still(const Array<double>& old, const Iterate<double, Margin>& iterate, Array<uint8_t>& still) {
    constexpr double FAR = 8;
    auto move = [&](size_t state) {
        return std::abs(iterate.x[state] - old[state]) / iterate.margin(state, iterate.x[state]);
    };
    double most = 0;
    for (size_t state = 0; state < still.size(); ++state) most = std::max(most, move(state));
    for (size_t state = 0; state < still.size(); ++state) still[state] = !(move(state) > most / FAR);
    return 3 * size_t(std::count(still.begin(), still.end(), false)) <= still.size();
}

// Passes over the whole component, most of which keep the policy. It goes on while it forecasts that it will settle in
// less than two evaluations, and for `patience` in any case. Both are in passes. Returns whether it has settled.
// Passes are slow where a policy lingers, often in one corner. `evaluate_beside(still)` then solves for that alone.
template <class Margin, class Evaluate>
bool settle_by_passes(Bellman<double>& mdp, bool alternates, const Iterate<double, Margin>& iterate, Array<double>& x,
                      double calm, double evaluation, double patience, Evaluate evaluate_beside) {
    constexpr size_t FOLLOWING = 15, SPAN = 4;  // Passes of a round, and rounds from which a rate is taken
    const double cost = 2 + 1.0 * FOLLOWING * mdp.size() / mdp.rows.size();
    Extrapolation trend;
    double earlier[SPAN] = {};
    Array<double> old;
    Array<uint8_t> still(mdp.size());
    for (size_t round = 0; round * cost < 6 * evaluation; ++round) {
        if (round % 2) old = x;
        for (size_t again = 0; again < FOLLOWING; ++again)
            mdp.follow(0, mdp.size(), alternates && again % 2 == 0, iterate);
        double excess = mdp.pass(0, mdp.size(), false, iterate).excess;
        double fall = std::log(std::exchange(earlier[round % SPAN], excess) / excess) / SPAN;
        // The slower values move, the more is still to come.
        double goal = std::max(calm * std::min(fall, 1.0), std::min(calm, 1.0));
        if (excess <= (round < SPAN || !(fall > 0) ? std::min(calm, 1.0) : goal)) return true;
        bool is_promising = round < SPAN || (fall > 0 && cost * std::log(excess / goal) / fall < 2 * evaluation);
        if (round % 2 && excess > earlier[(round - 1) % SPAN] / 2 && find_still(old, iterate, still)) {
            evaluate_beside(still);
            trend = Extrapolation();
            patience = std::max(patience, std::min((round + 1.5 * SPAN) * cost, 2 * evaluation));
        }
        if (!is_promising && round * cost >= patience) break;
        trend.advance(x);
    }
    return false;
}

}  // namespace sgps
