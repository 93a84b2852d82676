// Solves one component: thinning first, and then the core that it leaves.
#pragma once

#include "sgps_storm/linear/core.hpp"
#include "sgps_storm/linear/direct/thinning.hpp"
#include "sgps_storm/linear/iterative/drift.hpp"

namespace sgps {

// Its buffers live on, since a matrix can have millions of small components.
template <class T>
class ComponentSolver {
    const Strategy& strategy;
    Stages& stages;
    Thinning<T> thinning;
    CoreSolver<T> core;
    Array<T> core_sides[2];
    Heartbeat heart;

    void follow_drift() {
        Array<uint32_t> order = order_by_drift(system);
        if (order.empty()) return;
        system = renumbered(system, order);
        for (uint32_t& state : order) state = thinning.factors.names[state];
        thinning.factors.names.swap(order);
    }

  public:
    System<T> system;
    Sides<T> sides;

    bool may_have_underflowed = false;  // In finding the factors

    ComponentSolver(const Strategy& strategy, Stages& stages)
        : strategy(strategy), stages(stages), core(strategy, stages) {}

    // Begins the factorisation of `system`. The first solution that is best found by erasure completes it.
    void prepare() {
        ++stages.thinnings;
        may_have_underflowed = false;
        thinning.thin(system);
        if constexpr (std::is_same_v<T, double>) {
            if (system.size() > strategy.small) follow_drift();
        }
        if (system.size()) core.start(system);
    }

    // Takes the place of `system` and `prepare`.
    void resume(Factors<T> factors) {
        thinning.factors = std::move(factors.thin);
        core.factors() = std::move(factors.fronts);
        system = std::move(factors.core);
        may_have_underflowed = factors.may_have_underflowed;
        core.resume();
    }

    // Gives up what `resume` needs.
    Factors<T> release() {
        Factors<T> factors{
            std::exchange(thinning.factors, {}), std::exchange(core.factors(), {}), {}, may_have_underflowed};
        if (factors.thin.names.empty()) factors.fronts = {};
        else if (!factors.fronts.is_complete) std::swap(factors.core, system);
        return factors;
    }

    // Returns the relative error, or UNSOLVED.
    double solve(bool transposed, const Demands& demands, Team& team) {
        const size_t left = thinning.factors.names.size();
        double error = 0;
        for (size_t first = 0; first < sides.size() && error < UNSOLVED; first += 2) {
            size_t count = std::min<size_t>(2, sides.size() - first);
            T* pair[2];
            for (size_t side = 0; side < count; ++side) {
                thinning.factors.reduce(sides[first + side].data(), transposed, heart);
                core_sides[side].resize(left);
                pair[side] = core_sides[side].data();
                for (size_t state = 0; state < left; ++state)
                    pair[side][state] = sides[first + side][thinning.factors.names[state]];
            }
            if (left) error = std::max(error, core.solve(system, pair, count, transposed, demands, team));
            for (size_t side = 0; side < count && error < UNSOLVED; ++side) {
                for (size_t state = 0; state < left; ++state)
                    sides[first + side][thinning.factors.names[state]] = pair[side][state];
                thinning.factors.complete(sides[first + side].data(), transposed, heart);
            }
        }
        return error + STEP_ERROR * thinning.factors.steps();
    }
};

}  // namespace sgps
