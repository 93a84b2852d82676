// The graph analysis of `stay U goal` on a model itself, for which neither an automaton nor a product is needed.
#pragma once

#include <cmath>

#include "sgps_storm/base/numbers.hpp"
#include "sgps_storm/graph/almost_sure.hpp"
#include "sgps_storm/linear/interface.hpp"

namespace sgps {

// A state is open if it satisfies `stay` but not `goal`. Without a goal, all are open and a reward is a total one.
// Each analysis fills `unknown`, and `values` as the solvers take them: with b where unknown, and else with x.
class UntilAnalysis {
    using Mask = Array<uint8_t>;
    using Bytes = View<uint8_t>;
    using States = View<uint32_t>;
    static constexpr uint8_t HITS = 1, MISSES = 2, EARNS = 4;

    const Graph graph;
    const size_t states = graph.size();
    const Bytes goal, unknown;
    const View<double> values;
    Mask open, infinite;

    bool is_goal(size_t state) const { return goal.size() && goal[state]; }
    States order() const { return States(components.order); }
    States bounds() const { return States(components.bounds); }

    template <class Holds>
    Mask states_where(Holds holds) const {
        Mask mask;
        mask.resize_raw(states);
        for (size_t state = 0; state < states; ++state) mask[state] = holds(state);
        return mask;
    }

    // The rows of the open states that earn something, or else those that do not.
    Mask rows_earning(View<double> gains, bool earns) const {
        Mask mask = open_rows();
        for (size_t row = 0; row < mask.size(); ++row) mask[row] &= (gains[row] > 0) == earns;
        return mask;
    }

    Mask states_with(const Mask& rows) const {
        return states_where([&](size_t state) {
            return std::any_of(rows.from(graph.first_row(state)), rows.from(graph.first_row(state + 1)),
                               [](uint8_t has) { return has; });
        });
    }

    Mask complement(const Mask& mask) const {
        return states_where([&](size_t state) { return !mask[state]; });
    }

    Mask reaching(Mask found) const {
        spread(graph, order(), bounds(), Bytes(found));
        return found;
    }

    // Where some policy of `allowed` rows, or `every` one, reaches `found` with positive probability.
    Mask attracted(Mask found, const Mask& allowed, bool every) const {
        attract(graph, order(), bounds(), Bytes(allowed), every, Bytes(found), {}, {});
        return found;
    }

    // Puts the end components of the `allowed` rows into `classes`, and returns the rows that stay in theirs.
    Mask staying_rows(Mask allowed, States classes) const {
        find_end_components(graph, order(), bounds(), Bytes(allowed), classes);
        return allowed;
    }

    // Prob1E, given where the `allowed` rows can reach `target` at all. `classes` gets the end components in between.
    Mask surely(const Mask& target, Mask possible, Mask allowed, States classes) const {
        keep_almost_sure(graph, order(), bounds(), Bytes(target), Bytes(possible), Bytes(allowed), classes,
                         Bytes(Mask(graph.rows())), false);
        return possible;
    }

    Mask goals() const {
        return states_where([&](size_t state) { return is_goal(state); });
    }
    Mask open_rows() const {
        Mask mask(graph.rows(), true);
        for (size_t state = 0; state < states; ++state)
            if (!open[state])
                std::fill(mask.from(graph.first_row(state)), mask.from(graph.first_row(state + 1)), false);
        return mask;
    }

    // How many states of `part` are in a component of several.
    size_t states_on_cycles(const Mask& part) {
        components.search(graph, Bytes(part));
        size_t count = components.order.size();
        for (size_t index = 1; index < components.bounds.size(); ++index)
            count -= components.bounds[index] - components.bounds[index - 1] == 1;
        return count;
    }

    // A reward is to be solved for where it is finite and positive.
    void pose_reward(const Mask& positive) {
        for (size_t state = 0; state < states; ++state) {
            unknown[state] = positive[state] && !infinite[state];
            values[state] = 0;
        }
    }

  public:
    ComponentSearch components;
    size_t reached_states = 0, reached_edges = 0;  // Of the open states that the roots reach
    bool is_whole = true;                          // Whether all states get their value, and not only those

    UntilAnalysis(const Graph& graph, Bytes stay, Bytes goal, Bytes unknown, View<double> values)
        : graph(graph), goal(goal), unknown(unknown), values(values) {
        assert(unknown.size() == states && values.size() == states && stay.size() == goal.size());
        open = states_where([&](size_t state) { return !goal.size() || (stay[state] && !goal[state]); });
    }

    // Counts what the roots reach. The other open states are left out if they are more than `spare`, unless they add
    // little to the work: they are few beside the reached ones, and at most `spare` of them are on cycles.
    // Returns false, and stops early, if the search keeps jumping far back. A product then pays for its numbering.
    bool confine(States roots, size_t spare) {
        constexpr size_t FAR = 4096;
        size_t jumps = 0;
        Mask reached(states);
        Array<uint32_t> behind;
        Heartbeat heart;
        for (size_t place = 0; place < roots.size(); ++place) reached[roots[place]] = open[roots[place]];
        // Most edges lead to higher numbers, so a sweep reads the rows in order.
        for (size_t next = 0; next < states; ++next) {
            if (!reached[next]) continue;
            for (size_t state = next, taken = 0;;) {
                const size_t first = graph.first_edge(state), last = graph.first_edge(state + 1);
                for (size_t edge = first; edge < last; ++edge) {
                    const uint32_t target = graph.targets[edge];
                    if (target < next && open[target] > reached[target]) behind.push_back(target);
                    reached[target] = open[target];
                }
                ++reached_states;
                reached_edges += last - first;
                heart.beat(1 + last - first);
                if (taken == behind.size()) break;
                graph.prefetch(behind, taken);
                jumps += behind[taken] + FAR < state || state + FAR < behind[taken];
                if (jumps > FAR && jumps > reached_states / 8) return false;
                state = behind[taken++];
            }
            behind.clear();
        }
        const size_t others = std::count(open.begin(), open.end(), 1) - reached_states;
        auto is_other = [&](size_t state) { return open[state] > reached[state]; };
        is_whole =
            others <= spare || (others <= reached_states / 8 && states_on_cycles(states_where(is_other)) <= spare);
        if (!is_whole) open.swap(reached);
        return true;
    }

    // Every analysis needs this first.
    void find_components() { components.search(graph, Bytes(open)); }

    // On a chain: with `gains` the expected reward, and else the probability of the formula or of its negation.
    void pose_chain(View<double> gains, bool is_negated) {
        components.sort_large();
        Mask kinds = states_where([&](size_t state) -> uint8_t {
            if (open[state]) return gains.size() && gains[state] > 0 ? EARNS : 0;
            return is_goal(state) ? HITS : MISSES;
        });
        for (uint32_t bottom : components.bottoms)
            for (size_t index = components.bounds[bottom]; index < components.bounds[bottom + 1]; ++index)
                if (uint8_t& kind = kinds[components.order[index]]; goal.size() || kind) kind = MISSES;
        kinds = reaching(std::move(kinds));
        if (gains.size()) infinite = states_where([&](size_t state) { return bool(kinds[state] & MISSES); });
        for (size_t state = 0; state < states; ++state) {
            const uint8_t kind = kinds[state];
            unknown[state] = gains.size() ? (kind & ~HITS) == EARNS : kind == (HITS | MISSES);
            values[state] = gains.size() ? (unknown[state] ? gains[state] : 0) : kind == (is_negated ? MISSES : HITS);
        }
    }

    // `solved` starts as `values`, or as a copy of them.
    void solve_chain(ChainSolver<double>& solver, View<double> weights, View<double> solved, View<float> errors) const {
        solver.solve(graph, weights, components, unknown, {solved}, errors);
    }

    // Another attempt at the states that `solve_chain` has left with an infinite error.
    void solve_rest(ChainSolver<double>& solver, View<double> weights, View<double> gains, View<double> solved,
                    View<float> errors) const {
        const Mask left = states_where([&](size_t state) { return std::isinf(errors[state]); });
        for (size_t state = 0; state < states; ++state) {
            if (!left[state]) continue;
            solved[state] = gains.size() ? gains[state] : 0;
            errors[state] = 0;
        }
        solver.solve(graph, weights, components, Bytes(left), {solved}, errors);
    }

    // On a CTMC within a positive time, in which any path can be taken. `values` gets those at the time 0.
    void pose_timed(bool is_negated) {
        const Mask possible = reaching(goals());
        for (size_t state = 0; state < states; ++state) {
            unknown[state] = possible[state] && open[state];
            values[state] = is_goal(state) != is_negated;
        }
    }

    // On an MDP, where `classes` starts as NONE: the greatest or least probability of the formula or of its negation.
    void pose_probability(bool maximise, bool is_negated, States classes) {
        const Mask target = goals(), rows = open_rows();
        const bool seeks = maximise != is_negated;
        const Mask possible = seeks ? reaching(target) : attracted(target, rows, true);
        const Mask sure = seeks ? surely(target, possible, rows, classes) : complement(reaching(complement(possible)));
        for (size_t state = 0; state < states; ++state) {
            unknown[state] = possible[state] && !sure[state];
            values[state] = is_negated ? !possible[state] : sure[state];
        }
    }

    // It is infinite where some policy can miss the goal; in total, where one can earn for ever.
    void pose_maximal_reward(View<double> gains, States classes) {
        Mask earning = rows_earning(gains, true);
        const Mask positive = reaching(states_with(earning));
        if (goal.size()) {
            infinite = reaching(complement(attracted(goals(), open_rows(), true)));
        } else {
            const Mask staying = staying_rows(open_rows(), classes);
            for (size_t row = 0; row < earning.size(); ++row) earning[row] &= staying[row];
            infinite = reaching(states_with(earning));
        }
        pose_reward(positive);
    }

    // It is finite where some policy surely reaches the goal; in total, an end component without rewards.
    // `allowed`, which starts empty, gets the rows that keep it finite. Returns false if all do, and leaves it empty.
    bool pose_minimal_reward(View<double> gains, States classes, Bytes allowed) {
        const Mask free = rows_earning(gains, false);
        const Mask staying = staying_rows(free, classes), target = goal.size() ? goals() : states_with(staying);
        auto sure_by = [&](const Mask& rows, Mask possible) {
            return surely(target, std::move(possible), rows, States(Array<uint32_t>(states, NONE)));
        };
        const Mask finite = sure_by(open_rows(), reaching(target));
        infinite = complement(finite);
        const bool has_free = std::find(free.begin(), free.end(), 1) != free.end();
        pose_reward(complement(has_free ? sure_by(free, attracted(target, free, false)) : target));
        if (std::find(infinite.begin(), infinite.end(), 1) == infinite.end()) return false;
        rows_within(graph, Bytes(finite), allowed);
        return true;
    }

    // After one of these three, it leaves `components` with those of the unknown states.
    void find_unknown_components() {
        size_t count = 0;
        for (size_t state = 0; state < states; ++state) count += unknown[state];
        if (count < components.order.size()) components.search(graph, unknown);
    }

    // Puts infinity into a solution, and keeps rounding from faking a value that only the graph can give.
    // Returns the largest error, which is infinite if a value has overflowed.
    double finish(View<double> solved, View<float> errors) const {
        float worst = 0;
        for (size_t state = 0; state < states; ++state) {
            double& value = solved[state];
            if (!unknown[state]) {
                if (!infinite.empty() && infinite[state]) value = INFINITY;
                continue;
            }
            if (!(value < 1e300)) return INFINITY;
            value = infinite.empty() ? strictly_inside(value) : std::max(value, strictly_inside(0.0));
            worst = std::max(worst, errors[state]);
        }
        return worst;
    }
};

// What each row earns, with the stay before it if there are `rates`. Returns whether all is finite and not negative.
inline bool add_gains(const Graph& graph, View<double> in_states, View<double> in_rows, View<double> rates,
                      View<double> gains) {
    bool is_plain = in_states.size() == graph.size() && in_rows.size() == graph.rows();
    for (size_t state = 0; is_plain && state < graph.size(); ++state) {
        const double stay = rates.size() ? in_states[state] / rates[state] : in_states[state];
        for (size_t row = graph.first_row(state); row < graph.first_row(state + 1); ++row) {
            gains[row] = stay + in_rows[row];
            is_plain &= in_states[state] >= 0 && in_rows[row] >= 0 && gains[row] < INFINITY;
        }
    }
    return is_plain;
}

// Which pairs of truth values the states have, as the bits 2 * stay + goal.
inline unsigned letters_in(View<uint8_t> stay, View<uint8_t> goal) {
    unsigned letters = 0;
    for (size_t state = 0; state < goal.size(); ++state) letters |= 1u << (2 * stay[state] + goal[state]);
    return letters;
}

}  // namespace sgps
