// Gives states a route to the goal along their best rows. Where most rows look equally good, as they do before a risk
// is known, a policy that follows routes makes progress and stays within few states.
#pragma once

#include "sgps_storm/explore/frontier/rough_values.hpp"

namespace sgps {

class Routes {
  public:
    enum End : uint8_t { NOWHERE, FRONTIER, GOAL };

  private:
    struct Step {
        uint32_t row = NONE, next = NONE;
        uint32_t checked = 0;  // The last round in which `end` was found
        uint32_t search = 0, parent = NONE, parent_row = NONE;
        End end = NOWHERE;
    };
    struct Candidate {
        uint32_t rank, turn, state;

        bool operator<(const Candidate& other) const { return std::tie(rank, turn) > std::tie(other.rank, other.turn); }
    };
    RoughValues& rough;
    Region& region;
    const Aim& aim;
    Novelty novelty;
    Array<Step> steps;
    Array<Candidate> open;
    Array<uint32_t> visited, trail;
    uint32_t round = 0, searches = 0;
    bool closes = false;
    bool has_failed = false;  // Whether a search has missed the goal. Later ones take the costlier heuristic

    End lay(uint32_t start, uint32_t state, End end) {
        for (; state != start; state = steps[state].parent) {
            Step& before = steps[steps[state].parent];
            before.row = steps[state].parent_row;
            before.next = state;
            before.checked = round;
            before.end = end;
        }
        return end;
    }

    // Closes the dead ends among them, so that the rows which risk one are known.
    void relax_successors(uint32_t state) {
        for (size_t edge = region.first_edge(state), end = region.end_edge(state); edge < end; ++edge)
            if (!rough.has_verdict(region.targets[edge])) rough.relaxed_distance(region.targets[edge]);
    }

    // Best-first search from an expanded state. From `stop` work on, the frontier will do as an end.
    End find(uint32_t start, size_t stop, bool is_relaxed) {
        open.clear();
        visited.clear();
        open.push_back({0, 0, start});
        steps[start].search = ++searches;
        for (uint32_t turn = 0; !open.empty();) {
            std::pop_heap(open.begin(), open.end());
            const uint32_t state = open.back().state;
            open.pop_back();
            if (!region.is_expanded(state)) {
                if (rough.work >= stop) return lay(start, state, FRONTIER);
                rough.expand(state);
                steps.resize(region.size());
            }
            visited.push_back(state);
            if (is_relaxed) relax_successors(state);
            const double best = rough.update(state);
            if (rough.is_lost(state)) continue;
            if (is_settled(state)) return lay(start, state, GOAL);
            for (uint32_t row = region.places[state].first_row; row < region.places[state].end_row; ++row) {
                if (!rough.attains(rough.of_row(state, row).optimistic, best)) continue;
                for (size_t edge = region.offsets[row]; edge < region.offsets[row + 1]; ++edge) {
                    const uint32_t next = region.targets[edge];
                    if (std::exchange(steps[next].search, searches) == searches || rough.is_lost(next)) continue;
                    steps[next].parent = state;
                    steps[next].parent_row = row;
                    if (end_of(next) == GOAL) return lay(start, next, GOAL);
                    const uint32_t distance = is_relaxed ? rough.relaxed_distance(next)
                                                         : rough.lookahead.distance(region.set[next], aim.sink());
                    const bool is_novel = novelty.note(region.set[state], region.set[next], distance, searches);
                    open.push_back({uint32_t(!is_novel) << 31 | distance, ++turn, next});
                    std::push_heap(open.begin(), open.end());
                    rough.spend(4 + (is_relaxed ? 0 : rough.lookahead.parts / 2));
                }
            }
        }
        return NOWHERE;
    }

    // The best rows keep a run among the visited states for ever, so none is better than the best way out of them.
    void deflate() {
        double best = aim.worst();
        for (uint32_t state : visited) {
            for (uint32_t row = region.places[state].first_row; row < region.places[state].end_row; ++row) {
                auto leaves = [&](uint32_t next) { return steps[next].search != searches && !rough.is_lost(next); };
                if (std::any_of(region.targets.from(region.offsets[row]), region.targets.from(region.offsets[row + 1]),
                                leaves))
                    best = aim.better(best, rough.of_row(state, row).optimistic);
            }
        }
        for (uint32_t state : visited) rough.values[state].optimistic = aim.worse(rough.values[state].optimistic, best);
    }

  public:
    explicit Routes(RoughValues& rough)
        : rough(rough), region(rough.region), aim(rough.aim), novelty(region.program.all) {}

    // From now on, routes are checked anew. With `closing`, a probability that has been rounded to 1 settles nothing.
    void start_round(bool closing) {
        ++round;
        closes = closing && aim.maximise;
    }

    // Whether nothing beyond a state can change its value.
    bool is_settled(uint32_t state) const {
        const auto [optimistic, pessimistic] = rough.values[state];
        return rough.is_lost(state) ||
               (rough.is_tied(optimistic, pessimistic) && (!closes || rough.has_verdict(state)));
    }

    uint32_t& row_of(uint32_t state) {
        steps.resize(region.size());
        return steps[state].row;
    }

    // Where the route from a state ends, if its rows are still among the best.
    End end_of(uint32_t state) {
        steps.resize(region.size());
        End end = NOWHERE;
        for (trail.clear();; state = steps[state].next) {
            Step& step = steps[state];
            if (!region.is_expanded(state)) end = FRONTIER;
            else if (is_settled(state)) end = rough.is_lost(state) ? NOWHERE : GOAL;
            else if (step.checked == round) end = step.end;
            else if (step.next != NONE &&
                     rough.attains(rough.of_row(state, step.row).optimistic, rough.values[state].optimistic)) {
                step.checked = round;
                step.end = NOWHERE;
                trail.push_back(state);
                continue;
            }
            break;
        }
        for (uint32_t each : trail) steps[each].end = end;
        rough.spend(4 * trail.size());
        return end;
    }

    // Looks for a route from an expanded state, and expands states for about `allowance` work to find one to the goal.
    End search(uint32_t start, size_t allowance) {
        steps.resize(region.size());
        const bool is_relaxed = has_failed && allowance > 0 && rough.has_relaxation() && aim.staying == aim.worst();
        const End end = find(start, rough.work + allowance, is_relaxed);
        has_failed |= end == FRONTIER;
        for (size_t at = visited.size(); at--;) rough.update(visited[at]);
        if (end == NOWHERE && aim.staying == aim.worst()) deflate();
        return end;
    }
};

}  // namespace sgps
