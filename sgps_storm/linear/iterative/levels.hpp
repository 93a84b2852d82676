// Multilevel aggregation: ever coarser copies of a component, each of which merges states that runs move between
// quickly.
//
// Each row is multiplied by the time that runs spend in its state, so that weights are flows, and a group's flows are
// the sums of its members' (Koury, McAllister and Stewart, 1984). The levels themselves estimate those times, without
// subtraction. Nothing here needs to be accurate: refinement.hpp proves its results on the original system.
#pragma once

#include <deque>
#include <numeric>

#include "sgps_storm/linear/system.hpp"

namespace sgps {

struct Level : System<double> {
    Array<uint64_t> middles;  // A row has its edges to earlier states first. The others begin here
    Array<double> inverses;   // Of the sum of each row
    Array<double> sources;    // The flow that starts in each state
    Array<double> times;      // What each row has been multiplied by
    // Each state's number on the next level. The number after the last stands for the outside, which takes the states
    // that runs soon leave from. One more item puts this level's outside there too.
    Array<uint32_t> groups;
    Array<uint32_t> links;  // For each edge, the slot of the next level that it becomes

    // An edge into the outside has the slot of its source, and one within a group has that of the outside.
    size_t slot_from_outside(size_t target) const { return size() + 1 + target; }
    size_t slot_of_edge(size_t edge) const { return 2 * size() + 1 + edge; }
};

class Levels {
    static constexpr double STRONG = 0.4;  // The part of a row's largest weight from which an edge may join two states
    static constexpr double HEAVIER = 64;  // A state waits for a successor whose flows are so many times its own
    static constexpr size_t PATIENT_LEVELS = 64,
                            PATIENT_EDGES = 24;  // Waiting ends at this depth, or multiple of the edges
    static constexpr size_t MOST_PASSES = 200, MOST_ROUNDS = 48;
    static constexpr double STEADY = 1.2, SETTLED = 1.5;  // The change of times below which passes, and rounds, end
    static constexpr double MOST_REPEATS = 3;
    static constexpr double SHRINKING = 0.8;  // A level is repeated only within this part of the work of the one below

    std::deque<Level> levels;
    Array<double> entering, factors, largest;
    Array<uint32_t> leaders, members, ends, places, met[2];
    Heartbeat heart;

    static bool is_near(double a, double b, double factor) { return a < factor * b && b < factor * a; }

    void add_finest(const System<double>& system) {
        assert(levels.empty() && suit(system) && is_well_formed(system));
        Level& level = levels.emplace_back();
        level.targets.reserve(system.targets.size());
        level.weights.reserve(system.targets.size());
        for (size_t state = 0; state < system.size(); ++state) {
            for (bool later : {false, true}) {
                if (later) level.middles.push_back(level.targets.size());
                for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1]; ++edge)
                    if ((system.targets[edge] > state) == later) level.add(system.targets[edge], system.weights[edge]);
            }
            level.end_row(system.exits[state]);
        }
        level.sources.assign(level.size(), 1);
        start(level);
    }

    static void start(Level& level) {
        level.times.assign(level.size(), 1);
        level.inverses.resize_raw(level.size());
        for (size_t state = 0; state < level.size(); ++state)
            level.inverses[state] =
                1 / std::accumulate(level.weights_of(state), level.weights_of(state + 1), level.exits[state]);
    }

    // Multiplies the rows by `factors`, after Gauss-Seidel passes there and back have moved these towards the point
    // where as much enters each state as leaves it. Returns whether the rows have stayed much the same.
    bool pass(Level& level) {
        auto push = [&](size_t state, size_t first, size_t last) {
            for (size_t edge = first; edge < last; ++edge)
                entering[level.targets[edge]] += factors[state] * level.weights[edge];
        };
        entering = level.sources;
        for (size_t state = 0; state < level.size(); ++state) push(state, level.offsets[state], level.middles[state]);
        for (size_t state = 0; state < level.size(); ++state) {
            factors[state] = entering[state] * level.inverses[state];
            push(state, level.middles[state], level.offsets[state + 1]);
        }
        bool settled = true;
        entering = level.sources;
        for (size_t state = 0; state < level.size(); ++state)
            push(state, level.middles[state], level.offsets[state + 1]);
        for (size_t state = level.size(); state--;) {
            double factor = entering[state] * level.inverses[state];
            factors[state] = factor;
            settled &= is_near(factor, 1, STEADY);
            push(state, level.offsets[state], level.middles[state]);
            for (size_t edge = level.offsets[state]; edge < level.offsets[state + 1]; ++edge)
                level.weights[edge] *= factor;
            level.exits[state] *= factor;
            level.times[state] *= factor;
            level.inverses[state] /= factor;
        }
        heart.beat(3 * level.targets.size());
        return settled;
    }

    // A correction from above can leave a seldom visited cycle with far too much time, which each pass only halves.
    void balance(Level& level) {
        size_t passes = std::min<size_t>(2 * levels[0].targets.size() / (level.targets.size() + 1), MOST_PASSES);
        while (!pass(level) && passes--) factors.assign(level.size(), 1);
    }

    // The leader that a state's strong edges suggest, or NONE. One that has followers already is preferred.
    uint32_t choose_leader(const Level& level, uint32_t state, bool patient, bool last_chance) const {
        uint32_t choice = NONE;
        double best = 0;
        for (size_t edge = level.offsets[state]; edge < level.offsets[state + 1]; ++edge) {
            uint32_t target = level.targets[edge], leader = leaders[target];
            if (level.weights[edge] < STRONG * largest[state] ||
                (patient && largest[target] > HEAVIER * largest[state]))
                continue;
            if (leader != NONE && leader != target && !last_chance) continue;
            double score = leader == target ? level.weights[edge] / STRONG : level.weights[edge];
            if (score > best) {
                best = score;
                choice = leader == NONE ? target : leader;
            }
        }
        return choice;
    }

    // A state joins only a successor that it moves to readily, so no group has two clusters that are hard to leave.
    // If `patient`, it waits while that successor has far larger flows: a cluster should become one state before
    // others join it, or it can never move without them. Otherwise there are at most half as many groups as states.
    size_t form_groups(Level& level, bool patient) {
        const uint32_t count = level.size(), outside = count;
        leaders.assign(count + 1, NONE);
        largest.assign(count, 0);
        for (uint32_t state = 0; state < count; ++state) {
            if (!(level.exits[state] * level.inverses[state] < 0.5) || !level.length(state)) leaders[state] = outside;
            else largest[state] = *std::max_element(level.weights_of(state), level.weights_of(state + 1));
        }
        for (bool last_chance : {false, true}) {
            for (uint32_t state = 0; state < count; ++state) {
                if (leaders[state] != NONE) continue;
                uint32_t choice = choose_leader(level, state, patient, last_chance);
                if (choice != NONE) leaders[state] = leaders[choice] = choice;
                else if (last_chance) leaders[state] = patient ? state : outside;
            }
        }
        level.groups.assign(count + 1, NONE);
        size_t groups = 0;
        for (uint32_t state = 0; state < count; ++state)
            if (leaders[state] == state) level.groups[state] = groups++;
        level.groups[outside] = groups;
        for (uint32_t state = 0; state < count; ++state) level.groups[state] = level.groups[leaders[state]];
        return groups;
    }

    // Makes `coarse` the quotient of `fine` by its `count` groups.
    void contract(Level& fine, Level& coarse, uint32_t count) {
        ends.assign(count + 3, 0);
        members.resize_raw(fine.size());
        places.assign(count, NONE);
        for (size_t state = 0; state < fine.size(); ++state) ++ends[fine.groups[state] + 2];
        std::partial_sum(ends.begin(), ends.end(), ends.begin());
        for (size_t state = 0; state < fine.size(); ++state) members[ends[fine.groups[state] + 1]++] = state;
        auto for_edges = [&](uint32_t group, auto each) {
            for (size_t index = ends[group]; index < ends[group + 1]; ++index)
                for (size_t edge = fine.offsets[members[index]]; edge < fine.offsets[members[index] + 1]; ++edge)
                    each(edge, fine.links[edge]);
        };
        fine.links.resize_raw(fine.targets.size());
        for (size_t edge = 0; edge < fine.targets.size(); ++edge) fine.links[edge] = fine.groups[fine.targets[edge]];
        coarse.clear();
        coarse.middles.clear();
        coarse.exits.assign(count, 0);
        coarse.sources.assign(count, 0);
        for (uint32_t group = 0; group < count; ++group) {
            for_edges(group, [&](size_t, uint32_t target) {
                if (target != group && target != count && std::exchange(places[target], 0) == NONE)
                    met[target > group].push_back(target);
            });
            coarse.middles.push_back(coarse.targets.size() + met[0].size());
            for (auto& targets : met) {
                for (uint32_t target : targets) {
                    places[target] = coarse.targets.size();
                    coarse.add(target, 0);
                }
                targets.clear();
            }
            coarse.offsets.push_back(coarse.targets.size());
            for_edges(group, [&](size_t edge, uint32_t& link) {
                if (link == count) {
                    coarse.exits[group] += fine.weights[edge];
                    link = group;
                } else if (link == group) {
                    link = count;
                } else {
                    coarse.weights[places[link]] += fine.weights[edge];
                    link = coarse.slot_of_edge(places[link]);
                }
            });
            for (size_t edge = coarse.offsets[group]; edge < coarse.targets.size(); ++edge)
                places[coarse.targets[edge]] = NONE;
            for (size_t index = ends[group]; index < ends[group + 1]; ++index) {
                coarse.exits[group] += fine.exits[members[index]];
                coarse.sources[group] += fine.sources[members[index]];
            }
        }
        for_edges(count, [&](size_t edge, uint32_t& link) {
            if (link != count) {
                coarse.sources[link] += fine.weights[edge];
                link = coarse.slot_from_outside(link);
            }
        });
        start(coarse);
        heart.beat(4 * fine.targets.size());
    }

    // Makes the levels above `depth` anew. With `balancing` they correct its times, and then no longer match it.
    void coarsen(size_t depth, bool balancing) {
        Level& level = levels[depth];
        if (!level.size()) {
            used = depth;
            return;
        }
        if (balancing) {
            factors.assign(level.size(), 1);
            balance(level);
        }
        if (levels.size() == depth + 1) levels.emplace_back();
        Level& coarse = levels[depth + 1];
        size_t edges = 0;
        for (size_t below = 0; below <= depth; ++below) edges += levels[below].targets.size();
        contract(level, coarse,
                 form_groups(level, depth < PATIENT_LEVELS && edges < PATIENT_EDGES * levels[0].targets.size()));
        coarsen(depth + 1, balancing);
        if (!balancing) return;
        coarse.times.push_back(1);
        factors.resize_raw(level.size());
        for (size_t state = 0; state < level.size(); ++state) factors[state] = coarse.times[level.groups[state]];
        balance(level);
    }

  public:
    size_t used = 0;  // Level `used` has no states

    static bool suit(const System<double>& system) { return system.targets.size() + 2 * system.size() < NONE; }

    explicit Levels(const System<double>& system) {
        add_finest(system);
        improve();
    }

    // The times are those of runs that start in `sources`.
    Levels(const System<double>& system, const Array<double>& sources, const Array<double>& guess) {
        add_finest(system);
        levels[0].sources = sources;
        factors = guess;
        pass(levels[0]);
        improve();
    }

    const Level& operator[](size_t depth) const {
        assert(depth <= used);
        return levels[depth];
    }

    // For each level, its cycles for each cycle of the level below.
    std::vector<size_t> repeats() const {
        auto work = [&](size_t depth) { return double(levels[depth].targets.size() + levels[depth].size()); };
        std::vector<size_t> counts(used + 1, 1);
        double allowed = work(0);
        for (size_t depth = 0; depth + 1 < used; ++depth) {
            counts[depth] = std::clamp(allowed / work(depth), 1., MOST_REPEATS);
            allowed *= SHRINKING / counts[depth];
        }
        return counts;
    }

    // Groups the states anew, until the estimated times have settled.
    void improve() {
        const Array<double>& times = levels[0].times;
        bool settled = false;
        for (size_t round = 0; round < MOST_ROUNDS && !settled; ++round) {
            Array<double> before = times;
            coarsen(0, true);
            settled = std::equal(times.begin(), times.end(), before.begin(),
                                 [](double a, double b) { return is_near(a, b, SETTLED); });
        }
        coarsen(0, false);
    }
};

}  // namespace sgps
