// Maximal end components (de Alfaro, 1997): drop the rows that leave their component, and search again.
#pragma once

#include <cmath>

#include "sgps_storm/graph/components.hpp"

namespace sgps {

class EndComponentSearch {
    const Graph graph;
    View<uint8_t> staying;
    View<uint32_t> classes;
    std::vector<Array<uint32_t>> candidates;
    ComponentSearch found;
    Heartbeat heart;
    Array<uint32_t> places;   // The number of each state within the candidate at hand, or NONE
    Array<uint32_t> trimmed;  // The states that `trim` has taken a row from
    // The following are on the candidate's own numbers.
    Array<uint32_t> degrees;   // How many staying rows of each state lead to another
    Array<uint32_t> dead;      // States that have no such row left
    Array<uint32_t> weakened;  // States that have lost a row
    Array<uint32_t> closed;    // A set that no staying row leaves
    Array<uint8_t> is_closed;

    // The candidate's staying rows, on its own numbers.
    Array<uint64_t> offsets, first_links;
    Array<uint32_t> targets;
    struct Predecessor {
        uint32_t source, row;
        uint64_t next;
    };
    Array<Predecessor> links;

    template <class Keeps>
    bool keep_rows(uint32_t state, Keeps keeps) {
        bool all = true;
        for (size_t row = graph.first_row(state), end = graph.first_row(state + 1); row < end; ++row) {
            if (!staying[row]) continue;
            size_t edge = graph.offsets[row], last = graph.offsets[row + 1];
            while (edge < last && keeps(graph.targets[edge])) ++edge;
            if (edge < last) staying[row] = all = false;
        }
        heart.beat(1 + graph.first_edge(state + 1) - graph.first_edge(state));
        return all;
    }

    template <class Each>
    void for_staying_edges(uint32_t state, Each each) {
        for (size_t row = graph.first_row(state); row < graph.first_row(state + 1); ++row)
            for (size_t edge = graph.offsets[row]; staying[row] && edge < graph.offsets[row + 1]; ++edge)
                each(row, graph.targets[edge]);
    }

    // Whether `start` reaches only a few states, which are then `closed`. Takes its work off `budget`.
    bool is_cut_off(const Array<uint32_t>& members, uint32_t start, size_t& budget) {
        size_t work = 0, most = 16 + std::sqrt(links.size());
        closed.assign(1, start);
        is_closed[start] = true;
        for (size_t head = 0; head < closed.size() && work <= most; ++head) {
            for_staying_edges(members[closed[head]], [&](size_t, uint32_t target) {
                if (++work; !std::exchange(is_closed[places[target]], true)) closed.push_back(places[target]);
            });
        }
        heart.beat(work);
        if (work <= most) return true;
        for (uint32_t place : closed) is_closed[place] = false;
        budget -= std::min(budget, work);
        return false;
    }

    // A state that has lost its last way on takes the rows that enter it along. Doing so at once keeps a walk linear.
    // So does a small set that has, which a search from where rows were lost finds (Chatterjee and Henzinger, 2011).
    void drop_leaving_rows(const Array<uint32_t>& members) {
        links.clear();
        dead.clear();
        weakened.clear();
        is_closed.assign(members.size(), false);
        for (uint32_t state : trimmed)
            if (places[state] != NONE) weakened.push_back(places[state]);
        first_links.assign(members.size(), 0);
        degrees.assign(members.size(), 0);
        for (uint32_t place = 0; place < members.size(); ++place) {
            if (!keep_rows(members[place], [&](uint32_t target) { return places[target] != NONE; }))
                weakened.push_back(place);
            size_t counted = SIZE_MAX;
            for_staying_edges(members[place], [&](size_t row, uint32_t target) {
                if (target == members[place]) return;
                degrees[place] += row != counted;
                counted = row;
                links.push_back({place, uint32_t(row), first_links[places[target]]});
                first_links[places[target]] = links.size();
            });
            if (!degrees[place]) dead.push_back(place);
        }
        auto drop_rows_into = [&](uint32_t place) {
            for (size_t link = first_links[place]; link; link = links[link - 1].next) {
                auto [source, row, _] = links[link - 1];
                if (!staying[row] || is_closed[source]) continue;
                staying[row] = false;
                (--degrees[source] ? weakened : dead).push_back(source);
            }
        };
        for (size_t budget = links.size() / 2; !dead.empty() || (budget && !weakened.empty());) {
            Array<uint32_t>& pending = dead.empty() ? weakened : dead;
            uint32_t place = pending.back();
            pending.pop_back();
            if (&pending == &dead) drop_rows_into(place);
            else if (degrees[place] && !is_closed[place] && is_cut_off(members, place, budget))
                std::for_each(closed.begin(), closed.end(), drop_rows_into);
        }
    }

    void settle_single(uint32_t state) {
        keep_rows(state, [&](uint32_t target) { return target == state; });
        for_staying_edges(state, [&](size_t, uint32_t) { classes[state] = state; });
    }

    // The same by passes over the members, while those thin them out quickly. Mostly none is left, and no link is
    // needed.
    void trim(Array<uint32_t>& members) {
        trimmed.clear();
        for (uint32_t state : members) places[state] = 0;
        for (size_t before = SIZE_MAX; members.size() < before - before / 4;) {
            size_t kept = 0;
            before = members.size();
            for (size_t index = 0; index < before; ++index) {
                uint32_t state = members[index];
                bool moves = false;
                graph.prefetch(members, index);
                if (!keep_rows(state, [&](uint32_t target) { return places[target] != NONE; }))
                    trimmed.push_back(state);
                for (size_t row = graph.first_row(state); !moves && row < graph.first_row(state + 1); ++row)
                    for (size_t edge = graph.offsets[row]; staying[row] && edge < graph.offsets[row + 1]; ++edge)
                        moves |= graph.targets[edge] != state;
                if (moves) {
                    members[kept++] = state;
                } else {
                    places[state] = NONE;
                    settle_single(state);
                }
            }
            members.truncate(kept);
        }
    }

    // Links cost more than a search for components, and the first such search mostly leaves nothing to do.
    void split(Array<uint32_t>& members, bool is_first) {
        trim(members);
        if (members.empty()) return;
        for (uint32_t place = 0; place < members.size(); ++place) places[members[place]] = place;
        if (!is_first) drop_leaving_rows(members);
        offsets.assign(1, 0);
        targets.clear();
        for (uint32_t state : members) {
            for (size_t row = graph.first_row(state), end = graph.first_row(state + 1); row < end; ++row) {
                if (!staying[row]) continue;
                size_t first = graph.offsets[row], count = graph.offsets[row + 1] - first;
                uint32_t *local = targets.extend(count), most = 0;
                for (size_t edge = 0; edge < count; ++edge)
                    most = std::max(most, local[edge] = places[graph.targets[first + edge]]);
                if (most != NONE) continue;
                staying[row] = false;
                targets.truncate(targets.size() - count);
            }
            offsets.push_back(targets.size());
        }
        for (uint32_t state : members) places[state] = NONE;
        Graph local;
        local.offsets = View<uint64_t>(offsets);
        local.targets = View<uint32_t>(targets);
        found.search(local);
        auto state_at = [&](size_t at) { return members[found.order[at]]; };
        for (size_t component = 0, bottom = 0; component + 1 < found.bounds.size(); ++component) {
            size_t begin = found.bounds[component], end = found.bounds[component + 1];
            bool is_bottom = bottom < found.bottoms.size() && found.bottoms[bottom] == component;
            bottom += is_bottom;
            if (!is_bottom || end == begin + 1) {
                consider(begin, end, state_at);
                continue;
            }
            // No staying row leaves it, so it is an end component.
            uint32_t leader = members[*std::min_element(found.order.from(begin), found.order.from(end))];
            for (size_t at = begin; at < end; ++at) classes[state_at(at)] = leader;
        }
    }

    template <class StateAt>
    void consider(size_t begin, size_t end, StateAt state_at) {
        if (end == begin + 1) return settle_single(state_at(begin));
        auto& members = candidates.emplace_back();
        for (size_t index = begin; index < end; ++index) {
            size_t row = graph.first_row(state_at(index)), last = graph.first_row(state_at(index) + 1);
            while (row < last && !staying[row]) ++row;
            if (row < last) members.push_back(state_at(index));
        }
        if (members.empty()) candidates.pop_back();
    }

  public:
    // `staying` has the rows that may be used, and ends with those that stay in their state's end component.
    // `classes` starts as NONE, and gets one state of that component for each state that has one.
    EndComponentSearch(const Graph& graph, View<uint8_t> staying, View<uint32_t> classes)
        : graph(graph), staying(staying), classes(classes) {
        assert(staying.size() == graph.rows() && classes.size() == graph.size());
    }

    void search(View<uint32_t> order, View<uint32_t> bounds) {
        for (size_t component = 0; component + 1 < bounds.size(); ++component) {
            consider(bounds[component], bounds[component + 1], [&](size_t at) { return order[at]; });
            for (bool is_first = true; !candidates.empty(); is_first = false) {
                places.resize(graph.size(), NONE);
                Array<uint32_t> members = std::move(candidates.back());
                candidates.pop_back();
                split(members, is_first);
            }
        }
    }
};

inline void find_end_components(const Graph& graph, View<uint32_t> order, View<uint32_t> bounds, View<uint8_t> staying,
                                View<uint32_t> classes) {
    EndComponentSearch(graph, staying, classes).search(order, bounds);
}

}  // namespace sgps
