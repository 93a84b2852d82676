// Strongly connected components, by Pearce's form (2016) of Tarjan's algorithm.
#pragma once

#include <algorithm>
#include <functional>

#include "sgps_storm/base/views.hpp"

namespace sgps {

// A graph in which every state has `degree` edges.
struct TableGraph {
    const uint32_t* targets;
    size_t states, degree;

    TableGraph(const uint32_t* targets, size_t states, size_t degree)
        : targets(targets), states(states), degree(degree) {}
    size_t size() const { return states; }
    size_t first_edge(size_t state) const { return state * degree; }
    uint32_t target(size_t edge) const { return targets[edge]; }
};

// Finds the components in reverse topological order. It keeps its buffers from one search to the next.
class ComponentSearch {
    struct Frame {
        uint64_t edge;  // The next one to follow
        uint32_t state, rank;
        uint32_t below;  // How many states were waiting when this one was reached
        bool leaves;     // Whether an edge is known to leave its component
    };
    Array<bool> placed;       // Whether a state's component is complete
    Array<uint32_t> lowest;   // 0 until a state is reached, then the lowest rank that it is known to reach
    Array<uint32_t> waiting;  // States whose edges are done but whose component is not, in postorder
    Array<Frame> path;
    uint32_t reached;
    Heartbeat heart;

    void close(bool leaves) {
        if (!leaves) bottoms.push_back(bounds.size() - 1);
        bounds.push_back(order.size());
    }

    template <class G>
    void descend(const G& graph, uint32_t root) {
        auto enter = [&](uint32_t state) {
            lowest[state] = ++reached;
            path.push_back({graph.first_edge(state), state, reached, uint32_t(waiting.size()), false});
            heart.beat(4 + graph.first_edge(state + 1) - graph.first_edge(state), order.size(), placed.size());
        };
        lowest.resize(placed.size());
        enter(root);
        while (!path.empty()) {
            Frame& frame = path.back();
            uint32_t low = lowest[frame.state], target = 0;
            uint64_t edge = frame.edge, end = graph.first_edge(frame.state + 1);
            for (; edge < end; ++edge) {
                target = graph.target(edge);
                if (placed[target]) frame.leaves = true;
                else if (!lowest[target]) break;
                else low = std::min(low, lowest[target]);
            }
            lowest[frame.state] = low;
            if (edge < end) {
                frame.edge = edge;
                enter(target);
                continue;
            }
            waiting.push_back(frame.state);
            if (low == frame.rank) {
                for (size_t index = frame.below; index < waiting.size(); ++index) {
                    placed[waiting[index]] = true;
                    order.push_back(waiting[index]);
                }
                waiting.resize(frame.below);
                close(frame.leaves);
            } else {
                path[path.size() - 2].leaves |= frame.leaves;
            }
            path.pop_back();
        }
    }

  public:
    Array<uint32_t> order;    // A component comes after all that it can reach
    Array<uint32_t> bounds;   // Component c is order[bounds[c]] up to order[bounds[c + 1]]
    Array<uint32_t> bottoms;  // The components that no edge leaves

    // Orders each large component from its last state to its first. Depth-first order would jump about in memory.
    void sort_large() {
        constexpr size_t LARGE = 4096;
        for (size_t component = 0; component + 1 < bounds.size(); ++component) {
            uint32_t *first = order.data() + bounds[component], *last = order.data() + bounds[component + 1];
            if (size_t(last - first) < LARGE) continue;
            if (size_t(last - first) < placed.size() / 64) {
                std::sort(first, last, std::greater());
                continue;
            }
            std::for_each(first, last, [&](uint32_t state) { placed[state] = false; });
            for (size_t state = placed.size(); state--;)
                if (!std::exchange(placed[state], true)) *first++ = state;
        }
    }

    // States outside `within`, if that is given, are left out, and an edge to one of them leaves its component.
    // The search starts from the last state: in a breadth-first numbering most states then find all their successors
    // placed, and memory is read in order.
    template <class G>
    void search(const G& graph, View<uint8_t> within = {}) {
        assert(!within.size() || within.size() == graph.size());
        placed.assign(graph.size(), false);
        for (size_t state = 0; state < within.size(); ++state) placed[state] = !within[state];
        lowest.clear();
        order.clear();
        bounds.clear();
        bottoms.clear();
        path.clear();
        waiting.clear();
        order.reserve(graph.size());
        bounds.reserve(graph.size() + 1);
        bounds.push_back(0);
        reached = 0;
        for (size_t state = graph.size(); state--;) {
            if (placed[state]) continue;
            size_t first = graph.first_edge(state), edge = first, end = graph.first_edge(state + 1);
            bool leaves = false;
            for (; edge < end && (placed[graph.target(edge)] || graph.target(edge) == state); ++edge)
                leaves |= graph.target(edge) != state;
            if (edge < end) {
                descend(graph, state);
                continue;
            }
            placed[state] = true;
            order.push_back(state);
            close(leaves);
            heart.beat(1 + end - first, order.size(), placed.size());
        }
    }
};

}  // namespace sgps
