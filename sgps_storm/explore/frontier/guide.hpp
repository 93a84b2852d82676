// Grows a region where the mass of an optimistic policy reaches its frontier, as LAO* (Hansen and Zilberstein, 2001)
// and bounded real-time dynamic programming (McMahan, Likhachev and Gordon, 2005) do. It draws no random numbers.
//
// A round pushes mass from the roots along the policy, expands the states that it reaches, and updates the values on
// the way back. Mass stops where it cannot move the roots' values by more than a cutoff, which falls with their gap.
#pragma once

#include "sgps_storm/explore/frontier/routes.hpp"

namespace sgps {

class Guide {
    struct Flow {
        double waiting = 0, pushed = 0;
        uint32_t round = 0;
        bool is_queued = false;
    };
    struct Tally {
        size_t expanded = 0, pushes = 0;
        bool has_changed = false;         // Whether the policy has
        double cut = 0, largest_cut = 0;  // The mass that the cutoff has stopped, times the gaps there
    };
    RoughValues rough;
    Region& region;
    const Aim& aim;
    Routes routes;
    const bool follows_routes;  // Whether there are choices, and a policy must take care to get a verdict
    const bool is_qualitative;
    Array<Flow> flows;
    Array<uint32_t> queue, touched, order;
    uint32_t round = 0;
    size_t limit = 0;  // Of the work
    size_t credit =
        0;  // The work that searches for the goal may still spend, but for those that help to close a policy
    size_t last_pushes = 0;
    double cutoff = 0x1p-6;
    Tally tally;

    void add(uint32_t state, double mass, bool closing) {
        if (routes.is_settled(state)) return;
        Flow& flow = flows[state];
        if (flow.round != round) {
            flow = {0, 0, round, false};
            touched.push_back(state);
        }
        flow.waiting += mass;
        // Mass that comes back goes on only if it adds much, which ends the round also where it would circle for ever.
        const bool matters =
            closing ? flow.pushed == 0 : flow.waiting * rough.gap(state) > cutoff && flow.waiting > flow.pushed / 4;
        if (matters && !std::exchange(flow.is_queued, true)) queue.push_back(state);
    }

    // The row of a route, or NONE if the state has turned out to need none.
    uint32_t routed_row(uint32_t state, bool closing) {
        while (!routes.is_settled(state) && rough.work < limit) {
            if (routes.end_of(state) != Routes::NOWHERE) return routes.row_of(state);
            const size_t before = rough.work;
            tally.has_changed = true;
            const Routes::End end = routes.search(state, std::min(credit / 2, limit - before));
            if (end != Routes::GOAL || !closing) credit -= std::min(credit, rough.work - before);
            if (end != Routes::NOWHERE && !routes.is_settled(state)) return routes.row_of(state);
        }
        return NONE;
    }

    // The state's last row while that is among the best, and then the one of those that risks least.
    uint32_t best_row(uint32_t state) {
        const auto [first, end, _] = region.places[state];
        if (end == first + 1) return first;
        const double best = rough.update(state);
        uint32_t& chosen = routes.row_of(state);
        if (chosen != NONE && rough.attains(rough.of_row(state, chosen).optimistic, best)) return chosen;
        tally.has_changed = true;
        chosen = NONE;
        double safest = 0;
        for (uint32_t row = first; row < end; ++row) {
            const auto [optimistic, pessimistic] = rough.of_row(state, row);
            if (!rough.attains(optimistic, best) || (chosen != NONE && !aim.is_better(pessimistic, safest))) continue;
            chosen = row;
            safest = pessimistic;
        }
        return chosen;
    }

    void push(uint32_t state, uint32_t row, bool closing) {
        flows.resize(region.size());
        const double mass = std::exchange(flows[state].waiting, 0);
        flows[state].pushed += mass;
        const size_t first = region.offsets[row], end = region.offsets[row + 1];
        double leaving = 0;
        for (size_t edge = first; edge < end; ++edge)
            leaving += region.targets[edge] == state ? 0 : region.weights[edge];
        for (size_t edge = first; edge < end; ++edge)
            if (region.targets[edge] != state)
                add(region.targets[edge], closing ? 1 : mass * (region.weights[edge] / leaving), closing);
        rough.spend(4 + 2 * (end - first));
    }

    // With `closing`, it visits all that the policy reaches, however unlikely that is.
    void run_round(bool closing) {
        const size_t known = region.size(), before = region.expanded(), room = 64 + last_pushes / 4;
        tally = {};
        ++round;
        routes.start_round(closing);
        for (auto* each : {&queue, &touched, &order}) each->clear();
        flows.resize(known);
        for (uint32_t root : region.roots) add(root, 1, closing);
        for (size_t at = 0; at < queue.size() && rough.work < limit; ++at) {
            const uint32_t state = queue[at];
            if (!region.is_expanded(state)) {
                // The policy may well change once these are known, so it is followed only so far beyond the old
                // frontier.
                if (state >= known && region.expanded() - before > room) continue;
                rough.expand(state);
            }
            flows[state].is_queued = false;
            order.push_back(state);
            const uint32_t row = follows_routes ? routed_row(state, closing) : best_row(state);
            if (row != NONE && !routes.is_settled(state)) push(state, row, closing);
        }
        for (uint32_t state : touched) {
            if (const Flow& flow = flows[state]; flow.pushed == 0 && !flow.is_queued && !routes.is_settled(state)) {
                tally.cut += flow.waiting * rough.gap(state);
                tally.largest_cut = std::max(tally.largest_cut, flow.waiting * rough.gap(state));
            }
        }
        for (size_t at = order.size(); at--;) rough.update(order[at]);
        rough.spend(16 + region.roots.size() + touched.size());
        tally.expanded = region.expanded() - before;
        last_pushes = tally.pushes = order.size();
    }

    // Whether a policy may still win surely. Only its graph can show that it does.
    bool may_be_sure() const {
        auto is_sure = [&](uint32_t root) { return rough.is_tied(rough.values[root].optimistic, aim.best()); };
        return region.program.has_choices && std::any_of(region.roots.begin(), region.roots.end(), is_sure);
    }

    bool seems_answered(uint32_t root) const {
        const auto [lower, upper] = std::minmax(rough.values[root].optimistic, rough.values[root].pessimistic);
        if (!std::isnan(aim.threshold))
            return aim.threshold < lower * (1 - rough.tolerance) || aim.threshold > upper * (1 + rough.tolerance);
        return lower == upper || upper - lower <= aim.precision / 2 * lower;
    }

    double gap_of_roots() const {
        double sum = 0;
        for (uint32_t root : region.roots) sum += rough.gap(root);
        return sum;
    }

    // Looks for one route from each root to the goal.
    void hunt() {
        const size_t stop = rough.work + (limit - rough.work) / 2;
        routes.start_round(false);
        for (uint32_t root : region.roots) {
            if (rough.work >= stop) return;
            if (!region.is_expanded(root)) rough.expand(root);
            if (!routes.is_settled(root) && rough.values[root].pessimistic == aim.worst() &&
                routes.end_of(root) != Routes::GOAL)
                routes.search(root, stop - std::min(stop, rough.work));
        }
    }

  public:
    Guide(Region& region, Aim wanted)
        : rough(region, wanted),
          region(region),
          aim(rough.aim),
          routes(rough),
          follows_routes(region.program.has_choices && aim.staying == aim.worst()),
          is_qualitative(!aim.is_reward && (aim.threshold == 0 || aim.threshold == 1)) {}

    // The work so far, in the time that it takes to expand an edge.
    size_t spent() const { return rough.work / RoughValues::EXPANDING_AN_EDGE; }

    // Takes the values that a solver has found for all states.
    void learn(View<double> optimistic, View<double> pessimistic) {
        if (optimistic.size() != region.size() || pessimistic.size() != region.size())
            throw std::invalid_argument("each state needs a value");
        rough.values.resize_raw(region.size());
        for (size_t state = 0; state < region.size(); ++state)
            rough.values[state] = {optimistic[state], pessimistic[state]};
    }

    // Goes on for `budget` more of what `spent` counts. Returns true if it has stopped before that, because its values
    // seem to answer the query, or show no state that is worth expanding.
    bool advance(size_t budget) {
        limit = rough.work + budget * RoughValues::EXPANDING_AN_EDGE;
        credit = (limit - rough.work) / 4;
        rough.take_new_states();
        if (follows_routes || is_qualitative) hunt();
        for (size_t idle = 0; rough.work < limit;) {
            const bool is_sure = may_be_sure(), closing = aim.is_reward || is_qualitative || (is_sure && round % 2);
            const double hoped = rough.values[region.roots[0]].optimistic;
            run_round(closing);
            const double moved = std::abs(hoped - rough.values[region.roots[0]].optimistic);
            const bool is_stalled = 16 * tally.expanded < tally.pushes + 1 && moved <= tally.cut;
            if (!closing && tally.cut > 0 && (is_stalled || tally.cut > gap_of_roots() / 8))
                cutoff = std::min(cutoff, tally.largest_cut) / 2;
            idle = tally.expanded || tally.has_changed || (!closing && tally.cut > 0) ? 0 : idle + 1;
            const bool is_answered = std::all_of(region.roots.begin(), region.roots.end(),
                                                 [&](uint32_t root) { return seems_answered(root); });
            const bool is_done = idle > 1 || region.expanded() == region.size();
            if (rough.work < limit && (is_done || (is_answered && (!may_be_sure() || !std::isnan(aim.threshold)))))
                return true;
        }
        return false;
    }
};

}  // namespace sgps
