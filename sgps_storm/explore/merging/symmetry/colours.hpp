// Colour refinement on an acyclic graph: nodes keep one colour only while their children and their parents look alike.
//
// Colours are hashes, so those of two runs on one graph can be compared. A collision can only spoil a guess.
#pragma once

#include <algorithm>

#include "sgps_storm/base/heartbeat.hpp"
#include "sgps_storm/base/views.hpp"

namespace sgps {

class ColourRefiner {
    std::vector<uint64_t> offsets, places, sums, seen;  // `places` has for each edge its place, if order matters
    std::vector<uint32_t> children;
    size_t points;
    Heartbeat heart;

    static uint64_t mixed(uint64_t bits) {
        bits = (bits ^ bits >> 31) * 0x9E3779B97F4A7C15;
        return (bits ^ bits >> 29) * 0xD6E8FEB86659FD93 + 1;
    }

    size_t colours_of_points(View<uint64_t> colours) {
        std::fill(seen.begin(), seen.end(), 0);
        size_t count = 0;
        for (size_t point = 0; point < points; ++point) {
            size_t slot = (colours[point] >> 32) & (seen.size() - 1);
            while (seen[slot] && seen[slot] != colours[point]) slot = (slot + 1) & (seen.size() - 1);
            count += !seen[slot];
            seen[slot] = colours[point];
        }
        return count;
    }

  public:
    size_t work = 0;  // The edges visited so far

    // The first nodes are the points. Each node comes after its children, whose order matters if its kind is odd.
    ColourRefiner(View<uint64_t> kinds, View<uint64_t> starts, View<uint32_t> targets, size_t points)
        : offsets{0}, seen(2), points(points) {
        for (size_t node = 0; node < kinds.size(); ++node) {
            for (size_t edge = starts[node]; edge < starts[node + 1]; ++edge) {
                assert(targets[edge] < node);
                children.push_back(targets[edge]);
                places.push_back(mixed(kinds[node] % 2 * (edge - starts[node] + 1)));
            }
            offsets.push_back(children.size());
        }
        while (seen.size() < 2 * points) seen.resize(2 * seen.size());
    }

    // Passes up and down the graph until that splits no more points.
    void refine(View<uint64_t> colours) {
        const size_t nodes = offsets.size() - 1;
        assert(colours.size() == nodes);
        for (size_t before = 0, count = 1; count > before;) {
            for (size_t node = 0; node < nodes; ++node) {
                uint64_t sum = colours[node];
                for (size_t edge = offsets[node]; edge < offsets[node + 1]; ++edge)
                    sum += mixed(colours[children[edge]] + places[edge]);
                colours[node] = mixed(sum);
            }
            sums.assign(nodes, 0);
            for (size_t node = nodes; node--;) {
                const uint64_t colour = colours[node] = mixed(colours[node] + sums[node]);
                for (size_t edge = offsets[node]; edge < offsets[node + 1]; ++edge)
                    sums[children[edge]] += mixed(colour + places[edge]);
            }
            before = std::exchange(count, colours_of_points(colours) + 1);
            work += nodes + children.size();
            heart.beat(nodes + children.size());
        }
    }
};

}  // namespace sgps
