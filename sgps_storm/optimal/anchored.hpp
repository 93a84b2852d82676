// Erasure in doubles whose solutions have accurate differences between neighbours, however close their values are.
//
// Back substitution finds how far each state is from its likeliest successor, its anchor, and adds that to the anchor's
// value in long numbers. So a set of states that runs hardly leave shares nearly all of its rounding error.
#pragma once

#include "sgps_storm/linear/direct/fronts.hpp"
#include "sgps_storm/linear/direct/thinning.hpp"
#include "sgps_storm/optimal/fixed_point.hpp"

namespace sgps {

class AnchoredErasure {
    static constexpr size_t FEW_STATES = 32;                   // No more are one dense matrix
    static constexpr double STORING = 256, SUBSTITUTING = 64;  // The operations that take as long, for one entry

    Thinning<double> thinning;
    Fronts<double> fronts;
    ThinFactors<double>& factors = thinning.factors;  // Those of the fronts are appended
    Array<uint32_t> order;                            // Of erasure
    Array<double> exits;                              // The share of each state's row that leaves, when it is erased
    Team team;
    Heartbeat heart;

    void append_front(const Front& front) {
        const uint32_t* states = fronts.factors.plan.states.from(front.first);
        const double* weight = fronts.factors.entries.from(front.stored);
        for (size_t row = 0; row < front.size; ++row)
            for (size_t column = 0; column < (row < front.pivots ? front.size : front.pivots); ++column, ++weight)
                if (*weight != 0 || column == row)
                    (column > row ? factors.upper : factors.lower)
                        .push_back({factors.names[states[row]], factors.names[states[column]], *weight});
        heart.beat(size_t(front.size) * front.pivots);
    }

    size_t stored() const { return factors.lower.size() + factors.upper.size(); }

  public:
    double spent = 0;  // Operations, in all calls

    // Uses `chain` up. Returns false if that would take more than so many operations or entries.
    bool factor(System<double>& chain, double operations, double entries) {
        exits = chain.exits;
        thinning.thin(chain);
        if (chain.size()) {
            Plan& plan = fronts.factors.plan;
            if (chain.size() <= FEW_STATES) plan.make_single_front(chain.size());
            else Dissection(plan).dissect(chain.offsets, chain.targets, operations, entries);
            if (!plan.is_complete) return false;
            spent += plan.operations;
            fronts.factor(chain, team);
            for (size_t index = plan.fronts.size(); index--;) append_front(plan.fronts[index]);
        }
        spent += STORING * stored();
        order.clear();
        for (const auto& step : factors.lower)
            if (step.to == step.from) order.push_back(step.to);
        factors.reduce(exits.data(), false, heart);
        return true;
    }

    // Plain substitution, in place.
    void solve(Array<double>& side) {
        factors.reduce(side.data(), false, heart);
        factors.complete(side.data(), false, heart);
    }

    // Uses `side` up, which may have both signs. `x` has one more number than there are states, and that is 0.
    void solve(Array<double>& side, FixedPoints& x) {
        const size_t zero = order.size();
        spent += SUBSTITUTING * stored();
        factors.reduce(side.data(), false, heart);
        for (size_t place = order.size(), end = factors.upper.size(); place--;) {
            const uint32_t state = order[place];
            size_t begin = end, anchor = zero;
            for (double heaviest = exits[state]; begin && factors.upper[begin - 1].to == state;)
                if (const auto& step = factors.upper[--begin]; step.weight > heaviest) {
                    heaviest = step.weight;
                    anchor = step.from;
                }
            double distance = side[state] - exits[state] * x.difference(anchor, zero);
            heart.beat(8 * (1 + end - begin));
            for (; end > begin; --end)
                distance += factors.upper[end - 1].weight * x.difference(factors.upper[end - 1].from, anchor);
            x.set(state, anchor, distance);
        }
    }
};

}  // namespace sgps
