// Proves a bound on the relative error of expected visits, however they were found and however stiff the system is.
//
// Visits times weights are flows, which start and end in the outside. They are exact if as much enters each state as
// leaves it. Changing only the edges of a spanning tree can always bring that about, and then the visits are exact for
// slightly different weights. Such relative changes add up and are never amplified (O'Cinneide, 1993). The tree takes
// the largest flows, so an edge makes up only for the imbalance of flows that are at most twice its own.
#pragma once

#include <numeric>

#include "sgps_storm/linear/system.hpp"

namespace sgps {

class Balance {
    static constexpr int EXPONENTS = 2048, LEAST_EXPONENT = 128;  // With the bias of doubles
    // Flows are added as integers, so those within a subtree cancel exactly. One pass serves the tree's edges within
    // BAND binary digits, in a unit that is DIGITS below the largest.
    static constexpr int BAND = 16, DIGITS = 88;

    struct Flow {
        uint32_t from, to;
        double size;
    };
    struct Node {
        uint32_t degree, parent;  // Until a node is a leaf, `parent` and `flow` are the exclusive or over its edges
        uint64_t flow;
    };
    const uint32_t outside;
    Array<Flow> flows;     // By falling exponent
    Array<uint64_t> ends;  // Of the flows with each exponent
    Array<Node> nodes;
    Array<uint32_t> order;  // Children first
    Heartbeat heart;

    static uint64_t bits_of(double number) {
        uint64_t bits;
        std::memcpy(&bits, &number, sizeof bits);
        return bits;
    }

    static int exponent_of(double size) { return bits_of(size) >> 52 & (EXPONENTS - 1); }

    static __int128 in_units(double size, int top) {
        assert(exponent_of(size) <= top && exponent_of(size) >= top - DIGITS);
        __int128 digits = bits_of(size) << 11 >> 11 | uint64_t(1) << 52;
        return digits << (DIGITS - 52) >> (top - exponent_of(size));
    }

    void sort_flows(const System<double>& system, const double* sources, const double* visits) {
        auto for_flows = [&](auto each) {
            for (uint32_t state = 0; state < outside; ++state) {
                if (sources[state]) each(Flow{outside, state, sources[state]});
                if (system.exits[state]) each(Flow{state, outside, visits[state] * system.exits[state]});
                for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1]; ++edge)
                    each(Flow{state, system.targets[edge], visits[state] * system.weights[edge]});
                heart.beat(1 + system.length(state));
            }
        };
        ends.assign(EXPONENTS, 0);
        for_flows([&](Flow flow) { ++ends[exponent_of(flow.size)]; });
        size_t count = 0;
        for (int exponent = EXPONENTS; exponent--;) count += std::exchange(ends[exponent], count);
        flows.resize_raw(count);
        for_flows([&](Flow flow) { flows[ends[exponent_of(flow.size)]++] = flow; });
    }

    // Returns whether flows that are safe from underflow connect all states (Kruskal, 1956).
    bool span() {
        Array<uint32_t> leaders(outside + 1);
        std::iota(leaders.begin(), leaders.end(), 0);
        auto leader = [&](uint32_t node) {
            while (leaders[node] != node) node = leaders[node] = leaders[leaders[node]];
            return node;
        };
        size_t missing = outside;
        for (size_t index = 0; index < ends[LEAST_EXPONENT] && missing; ++index) {
            auto [from, to, size] = flows[index];
            heart.beat(2);
            uint32_t one = leader(from), other = leader(to);
            if (one == other) continue;
            leaders[std::min(one, other)] = std::max(one, other);
            --missing;
            for (uint32_t end : {from, to}) {
                ++nodes[end].degree;
                nodes[end].parent ^= from ^ to ^ end;
                nodes[end].flow ^= index;
            }
        }
        for (uint32_t state = 0; state < outside; ++state) {
            for (uint32_t leaf = state; leaf != outside && nodes[leaf].degree == 1; leaf = nodes[leaf].parent) {
                Node& parent = nodes[nodes[leaf].parent];
                nodes[leaf].degree = 0;
                order.push_back(leaf);
                --parent.degree;
                parent.parent ^= leaf;
                parent.flow ^= nodes[leaf].flow;
            }
        }
        return !missing;
    }

    // The sum of the relative changes that the tree's edges need.
    double changes() {
        Array<uint16_t> exponents(outside);
        for (uint32_t state = 0; state < outside; ++state)
            exponents[state] = exponent_of(flows[nodes[state].flow].size);
        Array<__int128> surplus;
        double sum = 0;
        for (int top = *std::max_element(exponents.begin(), exponents.end()), next; top; top = next) {
            assert(top >= LEAST_EXPONENT && top + 1 < EXPONENTS);
            surplus.assign(outside + 1, 0);
            next = 0;
            for (size_t index = ends[top + 1]; index < ends[top - DIGITS]; ++index) {
                __int128 units = in_units(flows[index].size, top);
                surplus[flows[index].to] += units;
                surplus[flows[index].from] -= units;
            }
            for (uint32_t state : order) {
                surplus[nodes[state].parent] += surplus[state];
                if (exponents[state] <= top - BAND) next = std::max<int>(next, exponents[state]);
                // Each flow has lost less than a unit.
                else if (exponents[state] <= top)
                    sum += (std::abs(double(surplus[state])) + flows.size()) /
                           double(in_units(flows[nodes[state].flow].size, top));
            }
            heart.beat(4 * outside + ends[top - DIGITS] - ends[top + 1]);
        }
        return sum;
    }

  public:
    double error = UNSOLVED;

    Balance(const System<double>& system, const double* sources, const double* visits)
        : outside(system.size()), nodes(outside + 1) {
        if (!std::all_of(visits, visits + outside, [](double each) { return each > 0; })) return;
        sort_flows(system, sources, visits);
        if (ends[EXPONENTS - 1] || !span()) return;
        // Rounding the flows has changed each row too.
        double change = 1.001 * changes() + STEP_ERROR / 8 * outside;
        if (change < 0.5) error = 2 * change / (1 - change) / (1 - change);
    }
};

}  // namespace sgps
