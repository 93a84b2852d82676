// Strong bisimulation of a Markov chain (ordinary lumpability), by refining a partition with signatures.
//
// A state's signature is its own numbers and its total rate into each other block. Sums that should be equal differ in
// their last bits, so signatures are hashes of rounded numbers. `deviation` then measures how far the partition is from
// a bisimulation, so nothing rests on the rounding or the hashes.
#pragma once

#include <cmath>
#include <numeric>
#include <vector>

#include "sgps_storm/base/views.hpp"
#include "sgps_storm/transient/hashing.hpp"

namespace sgps {

class Lumping {
    struct Block {
        uint64_t signature = 0;  // Of the members that are not pending
        uint32_t size = 0, largest_group = 0;
    };
    // The pending members of a block that have one signature.
    struct Group {
        uint64_t signature;
        uint32_t block, size;
    };
    // The total rate from one state into each other block.
    struct Totals {
        Array<double> rates;
        Array<uint32_t> blocks;

        void clear() {
            for (uint32_t block : blocks) rates[block] = 0;
            blocks.clear();
        }
    };

    Graph graph;
    View<double> rates;
    std::vector<View<double>> columns;
    Array<uint64_t> source_offsets;
    Array<uint32_t> sources, pending, group_of, table;
    Array<uint8_t> is_pending;
    Array<Block> blocks;
    Array<Group> groups;
    Totals totals;
    Heartbeat heart;
    double work = 0;

    // To 32 bits of the fraction. Only 0 becomes 0.
    static uint64_t rounded(double number) {
        return number == 0 ? 0 : 1 + ((bits_of_double(number) + (1 << 19)) >> 20);
    }

    static double distance(double one, double other) {
        return one == other ? 0 : std::abs(one - other) / std::min(std::abs(one), std::abs(other));
    }

    void add_up(uint32_t state, Totals& into) {
        into.clear();
        const size_t first = graph.offsets[state], last = graph.offsets[state + 1];
        for (size_t edge = first; edge < last; ++edge) {
            const uint32_t block = block_of[graph.targets[edge]];
            if (block == block_of[state] || rates[edge] == 0) continue;
            if (into.rates[block] == 0) into.blocks.push_back(block);
            into.rates[block] += rates[edge];
        }
        work += last - first + 4;
        heart.beat(4 * (last - first + 4));
    }

    uint64_t signature_of(uint32_t state) {
        uint64_t signature = hash_with(0, block_of[state]);
        for (const auto& column : columns) signature = hash_with(signature, rounded(column[state]));
        add_up(state, totals);
        for (uint32_t block : totals.blocks) signature += hash_with(block, rounded(totals.rates[block]));
        return signature;
    }

    void find_sources() {
        source_offsets.assign(graph.size() + 2, 0);
        for (size_t edge = 0; edge < graph.targets.size(); ++edge) ++source_offsets[graph.targets[edge] + size_t(2)];
        for (size_t state = 2; state < source_offsets.size(); ++state)
            source_offsets[state] += source_offsets[state - 1];
        sources.resize_raw(graph.targets.size());
        for (size_t state = 0; state < graph.size(); ++state) {
            for (size_t edge = graph.offsets[state]; edge < graph.offsets[state + 1]; ++edge)
                sources[source_offsets[graph.targets[edge] + 1]++] = state;
            heart.beat(16);
        }
    }

    void group_pending() {
        size_t places = 4;
        while (places < 2 * pending.size()) places *= 2;
        table.assign(places, NONE);
        groups.clear();
        group_of.clear();
        for (uint32_t state : pending) {
            const uint64_t signature = signature_of(state);
            const uint32_t block = block_of[state];
            auto is_its = [&](const Group& group) { return group.signature == signature && group.block == block; };
            size_t place = signature & (places - 1);
            while (table[place] != NONE && !is_its(groups[table[place]])) place = (place + 1) & (places - 1);
            if (table[place] == NONE) {
                table[place] = groups.size();
                groups.push_back({signature, block, 0});
            }
            group_of.push_back(table[place]);
            ++groups[table[place]].size;
            --blocks[block].size;
            is_pending[state] = false;
        }
    }

    // A block keeps its number for the members that were not pending, or else for its largest group.
    void split_blocks() {
        for (const Group& group : groups) {
            Block& block = blocks[group.block];
            if (!block.size && group.size > block.largest_group) block = {group.signature, 0, group.size};
        }
        for (Group& group : groups) {
            blocks[group.block].largest_group = 0;
            if (group.signature != blocks[group.block].signature) {
                group.block = blocks.size();
                blocks.push_back({});
            }
            blocks[group.block].size += group.size;
        }
    }

    // A state that changes its block is pending again, and so are its predecessors.
    void move_pending() {
        Array<uint32_t> next;
        auto mark = [&](uint32_t state) {
            if (!std::exchange(is_pending[state], true)) next.push_back(state);
        };
        for (size_t index = 0; index < pending.size(); ++index) {
            const uint32_t state = pending[index], block = groups[group_of[index]].block;
            if (std::exchange(block_of[state], block) == block) continue;
            mark(state);
            for (size_t edge = source_offsets[state]; edge < source_offsets[state + 1]; ++edge) mark(sources[edge]);
        }
        if (next.size() > graph.size() / 32) {
            next.clear();
            for (size_t state = 0; state < graph.size(); ++state)
                if (is_pending[state]) next.push_back(state);
        }
        pending.swap(next);
    }

  public:
    Array<uint32_t> block_of;

    Lumping(const Graph& graph, View<double> rates) : graph(graph), rates(rates) {}

    // States of one block must agree in this number.
    void respect(View<double> column) { columns.push_back(column); }

    // False if that would read more than `most_work` edges. Past `most_blocks` blocks, each state gets its own.
    bool refine(double most_work, size_t most_blocks) {
        find_sources();
        block_of.assign(graph.size(), 0);
        is_pending.assign(graph.size(), true);
        totals.rates.assign(graph.size(), 0);
        blocks.push_back({0, uint32_t(graph.size()), 0});
        for (size_t state = 0; state < graph.size(); ++state) pending.push_back(state);
        while (!pending.empty()) {
            group_pending();
            split_blocks();
            if (blocks.size() > most_blocks) {
                std::iota(block_of.begin(), block_of.end(), 0);
                blocks.resize(graph.size());
                return true;
            }
            if (work > most_work) return false;
            move_pending();
        }
        return true;
    }

    // The largest relative difference of a number or a total rate from that of the first state of the same block.
    double deviation() {
        Array<uint32_t> firsts(blocks.size(), NONE);
        Totals theirs;
        theirs.rates.assign(blocks.size(), 0);
        double largest = 0;
        size_t terms = 0;
        for (size_t state = 0; state < graph.size(); ++state) {
            uint32_t& first = firsts[block_of[state]];
            if (first == NONE) {
                first = state;
                continue;
            }
            add_up(state, totals);
            add_up(first, theirs);
            if (totals.blocks.size() != theirs.blocks.size()) return INFINITY;
            for (uint32_t block : totals.blocks)
                largest = std::max(largest, distance(totals.rates[block], theirs.rates[block]));
            for (const auto& column : columns) largest = std::max(largest, distance(column[state], column[first]));
            auto length = [&](size_t row) { return graph.offsets[row + 1] - graph.offsets[row]; };
            terms = std::max<size_t>(terms, length(state) + length(first) - 2 * totals.blocks.size());
        }
        return largest + terms * 0x1p-53;
    }
};

}  // namespace sgps
