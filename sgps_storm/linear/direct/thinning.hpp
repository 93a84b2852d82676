// Erases the states of a component that are cheap to erase (Markowitz, 1957), in rounds of linear time.
//
// An erased state pins the states that its row mentions for the rest of the round, so one substitution is always
// enough and no row is ever edited in place.
#pragma once

#include "sgps_storm/linear/system.hpp"

namespace sgps {

// The part of the LU factors that thinning finds.
template <class T>
struct ThinFactors {
    // x[to] += weight * x[from]; or, if the two are one state, x[to] /= weight.
    struct Step {
        uint32_t to, from;
        T weight;
    };
    Array<Step> lower, upper;  // The two triangular factors, on the numbers that states had before the first round
    Array<uint32_t> names;     // The first number of each state that is left

    static void apply(const Step& step, T* x, bool transposed) {
        auto [to, from] = transposed ? std::pair(step.from, step.to) : std::pair(step.to, step.from);
        x[to] = to == from ? x[to] / step.weight : x[to] + step.weight * x[from];
    }

    size_t steps() const { return lower.size() + upper.size(); }

    // Turns a right-hand side into that of the states that are left.
    void reduce(T* x, bool transposed, Heartbeat& heart) const {
        for (const Step& step : transposed ? upper : lower) {
            apply(step, x, transposed);
            heart.beat(1);
        }
    }

    // Completes a solution, given its values in the states that are left.
    void complete(T* x, bool transposed, Heartbeat& heart) const {
        const Array<Step>& steps = transposed ? lower : upper;
        for (size_t index = steps.size(); index--;) {
            apply(steps[index], x, transposed);
            heart.beat(1);
        }
    }
};

template <class T>
class Thinning {
    static constexpr size_t SHORT_ROW = 2;  // A row this short is erased whatever enters it
    static constexpr size_t LONG_ROW = 32;  // A longer one is never erased here, or a comb would cost quadratic time

    System<T> next, erased;  // `erased` has this round's rows, divided by their sums
    Array<uint32_t> next_names, entering, places, erased_rows, numbers;
    Array<uint8_t> pinned;
    Heartbeat heart;

    // Appends to `next` the row of `state`, with each erased successor replaced by that successor's row.
    void append_row(const System<T>& system, uint32_t state) {
        size_t first = next.targets.size();
        auto add = [&](uint32_t target, const T& weight) {
            if (places[target] != NONE) {
                next.weights[first + places[target]] = next.weights[first + places[target]] + weight;
                return;
            }
            places[target] = next.targets.size() - first;
            next.add(target, weight);
        };
        T leaving = system.exits[state];
        for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1]; ++edge) {
            uint32_t target = system.targets[edge], row = erased_rows[target];
            const T& weight = system.weights[edge];
            if (row == NONE) {
                add(target, weight);
                continue;
            }
            factors.lower.push_back({factors.names[state], factors.names[target], weight});
            leaving = leaving + weight * erased.exits[row];
            for (size_t onward = erased.offsets[row]; onward < erased.offsets[row + 1]; ++onward)
                if (erased.targets[onward] != state) add(erased.targets[onward], weight * erased.weights[onward]);
        }
        for (size_t edge = first; edge < next.targets.size(); ++edge) places[next.targets[edge]] = NONE;
        next.end_row(leaving);
        heart.beat(1 + system.length(state));
    }

    bool may_be_cheap(const System<T>& system, uint32_t state) const {
        if (pinned[state] || system.length(state) > LONG_ROW * LONG_ROW) return false;
        size_t kept = 0;
        for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1] && kept <= SHORT_ROW; ++edge)
            kept += erased_rows[system.targets[edge]] == NONE;
        return kept <= SHORT_ROW || entering[state] <= 1;
    }

    void choose(const System<T>& system) {
        size_t count = system.size();
        entering.assign(count, 0);
        places.assign(count, NONE);
        erased_rows.assign(count, NONE);
        pinned.assign(count, 0);
        erased.clear();
        for (uint32_t target : system.targets) ++entering[target];
        for (uint32_t state = 0; state < count; ++state) {
            if (!may_be_cheap(system, state)) continue;
            size_t steps = factors.lower.size();
            next.clear();
            append_row(system, state);
            size_t length = next.targets.size();
            if (length > SHORT_ROW && (length > LONG_ROW || entering[state] > 1)) {
                factors.lower.resize(steps);
                continue;
            }
            T total = next.exits[0];
            for (const T& weight : next.weights) total = total + weight;
            factors.lower.push_back({factors.names[state], factors.names[state], total});
            for (size_t edge = 0; edge < length; ++edge) {
                pinned[next.targets[edge]] = true;
                erased.add(next.targets[edge], next.weights[edge] / total);
                factors.upper.push_back(
                    {factors.names[state], factors.names[next.targets[edge]], erased.weights.back()});
            }
            erased_rows[state] = erased.size();
            erased.end_row(next.exits[0] / total);
        }
    }

    void keep_the_rest(System<T>& system) {
        next.clear();
        next_names.clear();
        numbers.resize(system.size());
        for (uint32_t state = 0; state < system.size(); ++state) {
            if (erased_rows[state] != NONE) continue;
            numbers[state] = next.size();
            next_names.push_back(factors.names[state]);
            append_row(system, state);
        }
        for (uint32_t& target : next.targets) target = numbers[target];
        std::swap(system, next);
        factors.names.swap(next_names);
    }

  public:
    ThinFactors<T> factors;

    // Erases states of `system` until a round erases less than an eighth of them.
    void thin(System<T>& system) {
        factors.lower.clear();
        factors.upper.clear();
        factors.names.resize(system.size());
        for (uint32_t state = 0; state < system.size(); ++state) factors.names[state] = state;
        while (system.size()) {
            assert(is_well_formed(system) && factors.names.size() == system.size());
            size_t before = system.size(), lower_size = factors.lower.size(), upper_size = factors.upper.size();
            choose(system);
            // A round that gains next to nothing is not worth a copy of the system.
            if (64 * erased.size() < before) {
                factors.lower.resize(lower_size);
                factors.upper.resize(upper_size);
                break;
            }
            keep_the_rest(system);
            if (8 * system.size() > 7 * before) break;
        }
    }
};

}  // namespace sgps
