// Prob1E: the states from which some policy reaches a goal almost surely (de Alfaro, 1997).
#pragma once

#include "sgps_storm/graph/end_components.hpp"
#include "sgps_storm/graph/reachability.hpp"

namespace sgps {

// `sure` starts as the states from which the `allowed` rows can reach `goal` at all, and ends as those from which they
// can almost surely. `allowed` is used up. Once the end components outside `goal` are collapsed, a run cannot stay for
// ever, so it is enough to avoid the other states.
//
// `classes` and `staying` are as `find_end_components` leaves them. Unless they `are_given`, they start as NONE and
// false, and get those end components. If it needs none, it returns false, and `staying` means nothing.
inline bool keep_almost_sure(const Graph graph, View<uint32_t> order, View<uint32_t> bounds, View<uint8_t> goal,
                             View<uint8_t> sure, View<uint8_t> allowed, View<uint32_t> classes, View<uint8_t> staying,
                             bool are_given) {
    const size_t states = graph.size();
    assert(goal.size() == states && sure.size() == states && classes.size() == states);
    assert(allowed.size() == graph.rows() && staying.size() == graph.rows());
    Array<uint8_t> risky(states);
    Heartbeat heart;
    size_t risks = 0;
    // Takes the rows of the decided states away. Returns whether any state is left.
    auto keep_undecided = [&] {
        bool has_one = false;
        for (size_t state = 0; state < states; ++state) {
            sure[state] = !risky[state];
            if (!risky[state] && !goal[state]) has_one = true;
            else
                for (size_t row = graph.first_row(state); row < graph.first_row(state + 1); ++row) allowed[row] = false;
            heart.beat(1);
        }
        return has_one;
    };
    for (size_t state = 0; state < states; ++state) risks += risky[state] = !sure[state];
    if (!risks) return false;
    if (!keep_undecided()) return are_given;
    if (!are_given) {
        // A state that cannot avoid the risk is in no end component, and mostly no other is left.
        attract(graph, order, bounds, allowed, true, View<uint8_t>(risky), {}, {});
        if (!keep_undecided()) return false;
        // Nor are end components needed if all that are left can reach the goal without a risk.
        Array<uint8_t> arriving(states);
        for (size_t state = 0; state < states; ++state) arriving[state] = goal[state] | risky[state];
        rows_within(graph, sure, staying);
        for (size_t row = 0; row < allowed.size(); ++row) staying[row] &= allowed[row];
        attract(graph, order, bounds, staying, false, View<uint8_t>(arriving), {}, {});
        if (std::find(arriving.begin(), arriving.end(), 0) == arriving.end()) return false;
        find_end_components(graph, order, bounds, staying, classes);
    }
    for (size_t row = 0; row < allowed.size(); ++row) allowed[row] &= !staying[row];
    attract(graph, order, bounds, allowed, true, View<uint8_t>(risky), {}, classes);
    for (size_t state = 0; state < states; ++state) sure[state] = !risky[state];
    return true;
}

}  // namespace sgps
