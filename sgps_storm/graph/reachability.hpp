// Backward reachability, component by component. Edges are reversed only inside a component, and only if need be.
#pragma once

#include "sgps_storm/base/views.hpp"

namespace sgps {

// Gives each bit of `found` to every state that has a path to a state with that bit. `found` is contiguous.
inline void spread(const Graph graph, View<uint32_t> order, View<uint32_t> bounds, View<uint8_t> found_view) {
    Heartbeat heart;
    assert(found_view.size() == graph.size());
    uint8_t* found = found_view.data();
    uint8_t all = 0;
    for (size_t state = 0; state < found_view.size(); ++state) all |= found[state];
    if (!all) return;
    auto seen_from = [&](size_t state) {
        size_t edge = graph.first_edge(state), last = graph.first_edge(state + 1);
        uint8_t bits = found[state];
        heart.beat(1 + last - edge);
        for (; edge < last; ++edge) bits |= found[graph.targets[edge]];
        return bits;
    };
    for (size_t component = 0; component + 1 < bounds.size(); ++component) {
        size_t begin = bounds[component], end = bounds[component + 1];
        if (end == begin + 1) {
            found[order[begin]] = seen_from(order[begin]);
            continue;
        }
        uint8_t bits = 0;
        for (size_t index = begin; index < end && bits != all; ++index) {
            if (end - begin > 64) graph.prefetch(order, index);
            bits |= seen_from(order[index]);
        }
        for (size_t index = begin; index < end; ++index) found[order[index]] = bits;
    }
}

// Marks the rows of `states` whose edges all end in those.
inline void rows_within(const Graph graph, View<uint8_t> states, View<uint8_t> rows) {
    assert(states.size() == graph.size() && rows.size() == graph.rows());
    Heartbeat heart;
    for (size_t state = 0; state < graph.size(); ++state) {
        for (size_t row = graph.first_row(state); states[state] && row < graph.first_row(state + 1); ++row) {
            size_t edge = graph.offsets[row];
            while (edge < graph.offsets[row + 1] && states[graph.targets[edge]]) ++edge;
            rows[row] = edge == graph.offsets[row + 1];
        }
        heart.beat(8);
    }
}

// The positive attractor of `found`, as in Prob0A and Prob0E.
// Adds to `found` each state of which some allowed row, or with `every` each allowed row, has an edge into the result.
// A state without an allowed row is not added. `via`, if given, gets the row that was the last one needed.
// The states of one of the `classes`, if those are given, count as one state that has all their rows.
inline void attract(const Graph graph, View<uint32_t> order, View<uint32_t> bounds, View<uint8_t> allowed, bool every,
                    View<uint8_t> found, View<uint32_t> via, View<uint32_t> classes) {
    struct Predecessor {
        uint32_t state, row;
        uint64_t next;
    };
    assert(found.size() == graph.size() && (!allowed.size() || allowed.size() == graph.rows()));
    Array<uint32_t> missing, queue, left;
    Array<uint64_t> entering;  // For each state of a cycle, its first link plus 1
    Array<uint8_t> hit, inside;
    Array<Predecessor> links;
    Heartbeat heart;
    auto leader = [&](uint32_t state) { return classes.size() && classes[state] != NONE ? classes[state] : state; };
    auto strike = [&](uint32_t state, size_t row) {
        if (hit[row] || found[state]) return;
        hit[row] = true;
        if (--missing[state]) return;
        found[state] = true;
        if (via.size()) via[state] = row;
        queue.push_back(state);
    };
    auto is_attracted = [&](uint32_t state) {
        size_t first = graph.first_row(state), last = graph.first_row(state + 1), needed = NONE;
        heart.beat(1 + graph.offsets[last] - graph.offsets[first]);
        for (size_t row = first; row < last && (every || needed == NONE); ++row) {
            if (allowed.size() && !allowed[row]) continue;
            size_t edge = graph.offsets[row];
            while (edge < graph.offsets[row + 1] && !found[graph.targets[edge]]) ++edge;
            if (edge < graph.offsets[row + 1]) needed = row;
            else if (every) return false;
        }
        if (via.size()) via[state] = needed;
        return needed != NONE;
    };
    for (size_t component = 0; component + 1 < bounds.size(); ++component) {
        size_t begin = bounds[component], end = bounds[component + 1];
        if (end == begin + 1) {
            if (uint32_t state = order[begin]; !found[state]) found[state] = is_attracted(state);
            continue;
        }
        // Passes need no links, and mostly leave little or soon find no more. But they do not find the shortest ways.
        left.clear();
        for (size_t index = begin; index < end; ++index)
            if (!found[order[index]]) left.push_back(order[index]);
        for (size_t gained = left.size() / 16; !via.size() && !left.empty();) {
            size_t kept = 0, before = left.size(), in_classes = 0;
            for (size_t index = 0; index < before; ++index) {
                graph.prefetch(left, index);
                uint32_t state = left[index];
                if (classes.size() && classes[state] != NONE) ++in_classes;
                else found[state] = is_attracted(state);
                if (!found[state]) left[kept++] = state;
            }
            left.truncate(kept == before && !in_classes ? 0 : kept);
            size_t earlier = std::exchange(gained, before - kept);
            if (gained <= before / 8 && (in_classes || gained > earlier / 4)) break;
        }
        if (left.empty()) continue;
        entering.resize(graph.size());
        missing.resize(graph.size());
        hit.resize(graph.rows());
        inside.resize(graph.size());
        for (uint32_t state : left) {
            inside[state] = true;
            for (size_t row = graph.first_row(state); every && row < graph.first_row(state + 1); ++row)
                missing[leader(state)] += !allowed.size() || allowed[row];
            if (!every) missing[leader(state)] = 1;
        }
        links.clear();
        queue.clear();
        for (size_t index = 0; index < left.size(); ++index) {
            graph.prefetch(left, index);
            uint32_t state = leader(left[index]);
            size_t first = graph.first_row(left[index]), last = graph.first_row(left[index] + 1);
            for (size_t row = first; row < last && !found[state]; ++row) {
                if (allowed.size() && !allowed[row]) continue;
                for (size_t edge = graph.offsets[row]; edge < graph.offsets[row + 1] && !hit[row]; ++edge) {
                    uint32_t target = leader(graph.targets[edge]);
                    if (found[target]) {
                        strike(state, row);
                    } else if (inside[target]) {
                        links.push_back({state, uint32_t(row), entering[target]});
                        entering[target] = links.size();
                    }
                }
            }
            heart.beat(1 + graph.offsets[last] - graph.offsets[first]);
        }
        for (size_t head = 0; head < queue.size(); ++head) {
            for (size_t link = entering[queue[head]]; link; link = links[link - 1].next)
                strike(links[link - 1].state, links[link - 1].row);
            heart.beat(8);
        }
        for (uint32_t state : left) {
            inside[state] = false;
            found[state] = found[leader(state)];
        }
    }
}

}  // namespace sgps
