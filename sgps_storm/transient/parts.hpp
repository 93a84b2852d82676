// Cuts a part out of a CTMC, and guesses which part matters.
#pragma once

#include <cmath>

#include "sgps_storm/base/views.hpp"
#include "sgps_storm/transient/hashing.hpp"

namespace sgps {

// A rate that has been split into a probability and an exit rate comes back with other last bits in each state.
// This makes those equal again, so that they can be stored once.
class RecentRates {
    Array<double> recent;

  public:
    static constexpr double CHANGE = 0x1p-51;  // The most that a rate changes, relatively

    RecentRates() : recent(1 << 12, 0) {}
    double like(double rate) {
        double& known = recent[((bits_of_double(rate) + (1 << 19)) >> 20) * 0x9E3779B97F4A7C15 >> 52];
        if (!(std::abs(known - rate) <= CHANGE * rate)) known = rate;
        return known;
    }
};

// The classes of states that some roots reach, breadth first, as a CTMC without self-loops and parallel edges.
// The first member that is met stands for its class. An edge to a state of the class NONE leaks.
struct Part {
    Array<uint64_t> offsets;
    Array<uint32_t> targets, members, numbers;  // The last has the state of each class, or NONE
    Array<double> rates, leaks, gains;          // A gain is the sum of the leaking rates, each times its target's worth
    double error = 0;                           // What has been added to the relative error of a rate

    // A rate is a weight times the scale of its row, and a row of scale 0 absorbs. `scales` and `worths` may be empty.
    void cut(const Graph& graph, View<double> weights, View<double> scales, View<uint32_t> classes,
             View<uint32_t> roots, View<double> worths) {
        numbers.assign(graph.size(), NONE);
        targets.reserve(graph.targets.size());
        rates.reserve(graph.targets.size());
        Array<uint64_t> ends(graph.size(), 0);  // One past the last edge into each state
        auto number_of = [&](uint32_t state) {
            uint32_t& number = numbers[classes[state]];
            if (number == NONE) {
                number = members.size();
                members.push_back(state);
            }
            return number;
        };
        for (size_t root = 0; root < roots.size(); ++root) number_of(roots[root]);
        offsets.push_back(0);
        RecentRates recent;
        Heartbeat heart;
        for (size_t source = 0; source < members.size(); ++source) {
            const size_t state = members[source], first = graph.offsets[state], last = graph.offsets[state + 1];
            const double scale = scales.size() ? scales[state] : 1;
            long double leak = 0, gain = 0;
            size_t merged = (last - first) >> 10;
            for (size_t edge = first; edge < last && scale > 0; ++edge) {
                const uint32_t target = graph.targets[edge];
                const double rate = scales.size() ? recent.like(weights[edge] * scale) : weights[edge];
                if (classes[target] == NONE) {
                    leak += rate;
                    if (worths.size()) gain += rate * worths[target];
                } else if (const uint32_t number = number_of(target); ends[number] > offsets.back()) {
                    rates[ends[number] - 1] += rate;
                    ++merged;
                } else if (number != source) {
                    targets.push_back(number);
                    rates.push_back(rate);
                    ends[number] = targets.size();
                }
            }
            offsets.push_back(targets.size());
            leaks.push_back(leak);
            gains.push_back(gain);
            error = std::max(error, merged * 0x1p-53 + (scales.size() ? RecentRates::CHANGE : 0));
            heart.beat(last - first + 1);
            graph.prefetch(members, source);
        }
    }
};

// Gauss-Seidel sweeps towards the expected time in each state. `waiting` is the mass that has entered a state and not
// yet left it, and `exits` are the rates at which it leaves, for other states or for good.
inline void spread_mass(const Graph& graph, View<double> rates, View<double> exits, size_t sweeps, View<double> waiting,
                        View<double> times) {
    constexpr double NEGLIGIBLE = 1e-280;
    Heartbeat heart;
    for (size_t sweep = 0; sweep < sweeps; ++sweep) {
        for (size_t state = 0; state < graph.size(); ++state) {
            if (waiting[state] < NEGLIGIBLE) continue;
            const double time = std::exchange(waiting[state], 0) / exits[state];
            const size_t first = graph.offsets[state], last = graph.offsets[state + 1];
            times[state] += time;
            for (size_t edge = first; edge < last; ++edge) waiting[graph.targets[edge]] += time * rates[edge];
            heart.beat(last - first + 1);
        }
    }
}

}  // namespace sgps
