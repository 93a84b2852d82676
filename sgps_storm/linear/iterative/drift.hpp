// Numbers the states of a component so that each comes after its likely successors.
//
// One Gauss-Seidel pass then carries values along a whole likely path, such as the repair of every failed part of a
// machine. In another order each step of that path can cost a pass.
#pragma once

#include "sgps_storm/graph/components.hpp"
#include "sgps_storm/linear/system.hpp"

namespace sgps {

// The states in their new order. Empty if too few would move to pay for a copy.
inline Array<uint32_t> order_by_drift(const System<double>& system) {
    constexpr double LOPSIDED = 8;  // Weights that differ by less show no drift
    constexpr double LIKELY = 0.8;  // The part of its row's largest weight from which an edge counts
    // The search starts from the last state, so the likely edges are numbered backwards.
    const uint32_t last = system.size() - 1;
    System<bool> likely;
    size_t against = 0;
    for (size_t state = system.size(); state--;) {
        double most = 0, least = UNSOLVED;
        for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1]; ++edge) {
            most = std::max(most, system.weights[edge]);
            least = std::min(least, system.weights[edge]);
        }
        for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1] && most >= LOPSIDED * least; ++edge)
            if (system.weights[edge] >= LIKELY * most) {
                likely.targets.push_back(last - system.targets[edge]);
                against += system.targets[edge] > state;
            }
        likely.end_row(false);
    }
    if (16 * against < system.size()) return {};
    ComponentSearch search;
    search.search(likely);
    // Where likely edges form large cycles, no order serves them all, and the old one reads memory in order.
    if (16 * search.bounds.size() < system.size()) return {};
    for (uint32_t& state : search.order) state = last - state;
    return std::move(search.order);
}

inline System<double> renumbered(const System<double>& system, const Array<uint32_t>& order) {
    assert(order.size() == system.size());
    Array<uint32_t> numbers(order.size());
    for (size_t place = 0; place < order.size(); ++place) numbers[order[place]] = place;
    System<double> copy;
    copy.targets.reserve(system.targets.size());
    copy.weights.reserve(system.targets.size());
    Heartbeat heart;
    for (uint32_t state : order) {
        for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1]; ++edge)
            copy.add(numbers[system.targets[edge]], system.weights[edge]);
        copy.end_row(system.exits[state]);
        heart.beat(1 + system.length(state));
    }
    return copy;
}

}  // namespace sgps
