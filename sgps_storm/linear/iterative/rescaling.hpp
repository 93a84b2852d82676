// Improves expected visits on the levels: each level finds the factors that balance the groups of the one below.
//
// A level's flows are summed anew in each cycle and nothing is subtracted, so stiffness costs no digits.
#pragma once

#include "sgps_storm/linear/iterative/levels.hpp"

namespace sgps {

class Rescaling {
    struct Stage {
        Array<double> slots;  // The exits, the sources and the weights, as `Level` numbers them
        Array<double> inverses, factors;
    };
    const Levels levels;
    const std::vector<size_t> repeats = levels.repeats();
    std::vector<Stage> stages;
    Array<double> entering;
    Heartbeat heart;

    void start(size_t depth) {
        const Level& level = levels[depth];
        Stage& stage = stages[depth];
        const double* weights = stage.slots.data() + level.slot_of_edge(0);
        stage.factors.assign(level.size(), 1);
        stage.inverses.resize_raw(level.size());
        for (size_t state = 0; state < level.size(); ++state)
            stage.inverses[state] = 1 / std::accumulate(weights + level.offsets[state],
                                                        weights + level.offsets[state + 1], stage.slots[state]);
    }

    void pass(size_t depth, double* factors, bool forwards) {
        const Level& level = levels[depth];
        const Stage& stage = stages[depth];
        const double* weights = stage.slots.data() + level.slot_of_edge(0);
        auto push = [&](size_t state, bool later) {
            size_t edge = later ? level.middles[state] : level.offsets[state],
                   end = later ? level.offsets[state + 1] : level.middles[state];
            for (double factor = factors[state]; edge < end; ++edge)
                entering[level.targets[edge]] += factor * weights[edge];
        };
        std::copy_n(stage.slots.data() + level.slot_from_outside(0), level.size(), entering.data());
        for (size_t state = 0; state < level.size(); ++state) push(state, !forwards);
        for (size_t step = 0; step < level.size(); ++step) {
            size_t state = forwards ? step : level.size() - 1 - step;
            factors[state] = entering[state] * stage.inverses[state];
            push(state, forwards);
        }
    }

    void cycle(size_t depth, double* factors) {
        const Level &level = levels[depth], &coarse = levels[depth + 1];
        pass(depth, factors, false);
        if (coarse.size()) {
            const double *slots = stages[depth].slots.data(), *weights = slots + level.slot_of_edge(0);
            Stage& next = stages[depth + 1];
            next.slots.assign(coarse.slot_of_edge(coarse.targets.size()), 0);
            for (size_t state = 0; state < level.size(); ++state) {
                uint32_t group = level.groups[state];
                double factor = factors[state];
                next.slots[group] += factor * slots[state];
                if (group < coarse.size())
                    next.slots[coarse.slot_from_outside(group)] += slots[level.slot_from_outside(state)];
                for (size_t edge = level.offsets[state]; edge < level.offsets[state + 1]; ++edge)
                    next.slots[level.links[edge]] += factor * weights[edge];
            }
            start(depth + 1);
            for (size_t repeat = 0; repeat < repeats[depth + 1]; ++repeat) cycle(depth + 1, next.factors.data());
            next.factors.push_back(1);
            for (size_t state = 0; state < level.size(); ++state) factors[state] *= next.factors[level.groups[state]];
        }
        pass(depth, factors, true);
        heart.beat(4 * (level.targets.size() + level.size()));
    }

  public:
    Rescaling(const System<double>& system, const Array<double>& sources, const Array<double>& guess)
        : levels(system, sources, guess), stages(levels.used), entering(system.size()) {
        Array<double>& slots = stages[0].slots;
        slots = system.exits;
        slots.push_back(0);
        for (double source : sources) slots.push_back(source);
        for (size_t state = 0; state < system.size(); ++state)
            for (bool later : {false, true})
                for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1]; ++edge)
                    if ((system.targets[edge] > state) == later) slots.push_back(system.weights[edge]);
        start(0);
    }

    const Array<double>& rough_visits() const { return levels[0].times; }

    void improve(Array<double>& visits) {
        assert(visits.size() == levels[0].size());
        cycle(0, visits.data());
    }
};

}  // namespace sgps
