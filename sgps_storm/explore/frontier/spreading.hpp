// Grows a region where a run is likely to be within some steps.
#pragma once

#include "sgps_storm/explore/frontier/region.hpp"

namespace sgps {

// Steps mass forwards from the roots, drops what is below `cutoff`, and expands the states that have more. All rows of
// a state get its mass. Takes the work from `budget`, in the time that it takes to expand an edge. It stops if that
// falls below 0. Returns the number of steps until no mass was left.
inline size_t spread(Region& region, size_t steps, double cutoff, double& budget) {
    constexpr double STEPPING_AN_EDGE = 1. / 8;
    Array<uint32_t> holders, next;
    Array<double> masses, arrived(region.size(), 0);
    Heartbeat heart;
    auto add = [&](uint32_t state, double mass) {
        if (arrived[state] == 0 && mass > 0) next.push_back(state);
        arrived[state] += mass;
    };
    for (uint32_t root : region.roots) add(root, 1);
    size_t taken = 0;
    for (; !next.empty(); ++taken) {
        holders.clear();
        masses.clear();
        for (uint32_t state : next) {
            const double mass = std::exchange(arrived[state], 0);
            if (mass < cutoff) continue;
            if (!region.is_expanded(state)) {
                region.expand(&state, 1);
                if ((budget -= 4 + region.end_edge(state) - region.first_edge(state)) < 0) return taken;
            }
            holders.push_back(state);
            masses.push_back(std::min(mass, 1.0));
        }
        if (taken == steps) break;
        next.clear();
        arrived.resize(region.size(), 0);
        for (size_t at = 0; at < holders.size(); ++at) {
            const size_t first = region.first_edge(holders[at]), end = region.end_edge(holders[at]);
            for (size_t edge = first; edge < end; ++edge)
                if (region.targets[edge] != holders[at] || region.weights[edge] < 1)
                    add(region.targets[edge], masses[at] * region.weights[edge]);
            heart.beat(4 + end - first, region.expanded());
            if ((budget -= STEPPING_AN_EDGE * (end - first)) < 0) return taken;
        }
    }
    return taken;
}

}  // namespace sgps
