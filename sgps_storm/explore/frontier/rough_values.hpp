// Rough values of a region's states, which say where it should grow. Nothing that is proven depends on them.
#pragma once

#include "sgps_storm/explore/frontier/heuristics.hpp"
#include "sgps_storm/explore/frontier/region.hpp"
#include "sgps_storm/explore/frontier/relaxation.hpp"

namespace sgps {

// The value that is wanted: the probability that the observer accepts, or the least expected reward until it does.
struct Aim {
    bool maximise = false, is_reward = false;
    double staying = NAN;    // The value of a run without a verdict. NaN if that depends on the run
    double precision = 0;    // Relative
    double threshold = NAN;  // The value only has to be told from this

    double best() const { return maximise; }
    double worst() const { return is_reward ? INFINITY : !maximise; }
    // The observer's sink that a policy tries to reach.
    uint32_t sink() const { return maximise || is_reward; }
    bool is_better(double one, double other) const { return maximise ? one > other : one < other; }
    double better(double one, double other) const { return is_better(one, other) ? one : other; }
    double worse(double one, double other) const { return is_better(one, other) ? other : one; }
};

// For each state, value iteration keeps an optimistic and a pessimistic value. On the frontier they are the extremes.
class RoughValues {
    // Work is counted in the time that it takes to read an edge.
    static constexpr size_t EXPANDING_A_STATE = 32, READING_A_STATE = 4;
    Heartbeat heart;
    Array<uint32_t> decided;
    std::optional<Relaxation> relaxation;  // For the verdict that differs from having none, if it says anything
    Array<uint32_t> distances;             // By the relaxation, or NONE before it is asked
    size_t screening = 0;                  // The work that has gone into asking it about states before their expansion

    void note_verdict(uint32_t state) {
        if (const uint32_t note = region.note(state); note & (ACCEPTED | REJECTED)) {
            const double value = !aim.is_reward ? bool(note & ACCEPTED) : note & ACCEPTED ? 0 : INFINITY;
            values[state] = {value, value};
        }
    }

  public:
    static constexpr size_t EXPANDING_AN_EDGE = 8;
    struct Pair {
        double optimistic, pessimistic;
    };
    Region& region;
    const Aim aim;
    const double tolerance;  // Values that are relatively so close count as equal
    Lookahead lookahead;
    Array<Pair> values;
    size_t work = 0;

    RoughValues(Region& region, Aim aim)
        : region(region), aim(aim), tolerance(std::max(aim.precision / 1024, 1e-14)), lookahead(region.program) {
        if (!std::isnan(aim.staying)) relaxation.emplace(region.program, aim.staying != 1);
        if (relaxation && !relaxation->is_informative()) relaxation.reset();
    }

    bool has_relaxation() const { return bool(relaxation); }

    // The relaxation's distance of a state without a verdict. If there is no way, the state is closed.
    uint32_t relaxed_distance(uint32_t state) {
        distances.resize(region.size(), NONE);
        if (distances[state] != NONE) return distances[state];
        const uint32_t distance = relaxation->distance(region.set[state]);
        spend(relaxation->cost());
        if (distance != Relaxation::OUT_OF_REACH) return distances[state] = distance;
        region.close(state, aim.staying == 1 ? ACCEPTED : REJECTED);
        note_verdict(state);
        return distances[state] = 0;
    }

    void spend(size_t amount) {
        work += amount;
        heart.beat(amount, region.expanded());
    }

    // Gives values to the states that the region has found since. Those with a verdict are expanded, which is free.
    void take_new_states() {
        const uint32_t known = values.size();
        values.resize(region.size(), {aim.best(), aim.worst()});
        decided.clear();
        for (uint32_t state = known; state < region.size(); ++state)
            if (!region.is_expanded(state) && lookahead.has_verdict(region.set[state])) decided.push_back(state);
        if (!decided.empty()) region.expand(decided.data(), decided.size());
        for (uint32_t state = known; state < region.size(); ++state) note_verdict(state);
    }

    void expand(uint32_t state) {
        // Dead ends are looked for with a small share of the work, and with more where some are found.
        if (relaxation && screening <= work / 16 + 16 * relaxation->cost() * region.closed) {
            screening += relaxation->cost();
            relaxed_distance(state);
            if (region.is_expanded(state)) return;
        }
        region.expand(&state, 1);
        take_new_states();
        note_verdict(state);
        spend(EXPANDING_A_STATE + EXPANDING_AN_EDGE * (region.end_edge(state) - region.first_edge(state)));
    }

    bool is_tied(double one, double other) const {
        return one == other || std::abs(one - other) <= tolerance * std::min(one, other);
    }
    // Whether a value is as good as `best`.
    bool attains(double value, double best) const { return !aim.is_better(best, value) || is_tied(value, best); }
    bool is_lost(uint32_t state) const { return values[state].optimistic == aim.worst(); }
    bool has_verdict(uint32_t state) const { return region.note(state) & (ACCEPTED | REJECTED); }
    double gap(uint32_t state) const { return std::abs(values[state].optimistic - values[state].pessimistic); }

    // The values of taking a row until it leaves its state.
    Pair of_row(uint32_t state, uint32_t row) const {
        const double gain = aim.is_reward ? region.gain(state, row) : 0;
        double leaving = 0, optimistic = gain, pessimistic = gain;
        for (size_t edge = region.offsets[row]; edge < region.offsets[row + 1]; ++edge) {
            if (region.targets[edge] == state) continue;
            const double weight = region.weights[edge];
            leaving += weight;
            optimistic += weight * values[region.targets[edge]].optimistic;
            pessimistic += weight * values[region.targets[edge]].pessimistic;
        }
        if (leaving > 0) return {optimistic / leaving, pessimistic / leaving};
        return std::isnan(aim.staying) ? Pair{aim.best(), aim.worst()} : Pair{aim.staying, aim.staying};
    }

    // One Bellman update of an expanded state. Returns the optimistic value of its best row.
    double update(uint32_t state) {
        Pair& own = values[state];
        if (has_verdict(state)) return own.optimistic;
        double best = aim.worst();
        for (uint32_t row = region.places[state].first_row; row < region.places[state].end_row; ++row) {
            const Pair each = of_row(state, row);
            best = aim.better(best, each.optimistic);
            own.pessimistic = aim.better(own.pessimistic, each.pessimistic);
        }
        own.optimistic = aim.worse(own.optimistic, best);
        spend(READING_A_STATE + region.end_edge(state) - region.first_edge(state));
        return best;
    }
};

}  // namespace sgps
