// Solves one component: thinning first, and then the core that it leaves.
#pragma once

#include "sgps_storm/linear/core.hpp"
#include "sgps_storm/linear/iterative/drift.hpp"
#include "sgps_storm/linear/direct/thinning.hpp"

namespace sgps {

// Its buffers live on, since a matrix can have millions of small components.
template <class T>
class ComponentSolver {
    Thinning<T> thinning;
    CoreSolver<T> core;
    Array<T> core_sides[2];

    void follow_drift() {
        Array<uint32_t> order = order_by_drift(system);
        if (order.empty()) return;
        system = renumbered(system, order);
        for (uint32_t& state : order) state = thinning.names[state];
        thinning.names.swap(order);
    }

  public:
    System<T> system;
    Sides<T> sides;

    void prepare() {
        thinning.thin(system);
        if constexpr (std::is_same_v<T, double>) {
            if (system.size() > CoreSolver<T>::SMALL) follow_drift();
        }
        if (system.size()) core.start(system);
    }

    // Returns the relative error, or UNSOLVED.
    double solve(bool transposed, const Demands& demands, Team& team) {
        double error = 0;
        for (size_t first = 0; first < sides.size() && error < UNSOLVED; first += 2) {
            size_t count = std::min<size_t>(2, sides.size() - first);
            T* pair[2];
            for (size_t side = 0; side < count; ++side) {
                thinning.reduce(sides[first + side].data(), transposed);
                core_sides[side].resize(system.size());
                pair[side] = core_sides[side].data();
                for (size_t state = 0; state < system.size(); ++state)
                    pair[side][state] = sides[first + side][thinning.names[state]];
            }
            if (system.size()) error = std::max(error, core.solve(system, pair, count, transposed, demands, team));
            for (size_t side = 0; side < count && error < UNSOLVED; ++side) {
                for (size_t state = 0; state < system.size(); ++state)
                    sides[first + side][thinning.names[state]] = pair[side][state];
                thinning.complete(sides[first + side].data(), transposed);
            }
        }
        return error + STEP_ERROR * thinning.steps();
    }
};

}  // namespace sgps
