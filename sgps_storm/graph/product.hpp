// Breadth-first exploration of the product of a graph and an automaton, which keeps the graph's locality.
//
// A move is a successor in the automaton: the number of a sink, or else an automaton state plus SINKS.
#pragma once

#include <vector>

#include "sgps_storm/base/views.hpp"

namespace sgps {

class ProductSearch {
    // Pairs are numbered by a paged table, not a hash: it stays small when few pairs occur, and keeps neighbours
    // together.
    static constexpr size_t PAGE = 64, BATCH = 512;
    std::vector<Array<uint32_t>> directories;  // For each move, the page of each run of PAGE model states
    Array<const uint32_t*> directory_of;       // That, or `blank` until the move is first made
    Array<uint32_t> blank;
    Array<uint32_t> pages;  // Numbers plus 1. Page 0 is never used, and each sink has one page for all states

    void clear_pages(size_t states, size_t moves) {
        blank.resize(states / PAGE + 1);
        directories.resize(moves);
        directory_of.resize(moves, blank.data());
        pages.reserve(states + 4 * PAGE);
        pages.resize(PAGE);
        for (uint32_t sink = 0; sink < SINKS; ++sink) {
            pages.resize(pages.size() + PAGE, sink + 1);
            directories[sink].resize(blank.size(), sink + 1);
            directory_of[sink] = directories[sink].data();
        }
    }

    [[gnu::noinline]] uint32_t add_page(uint32_t state, uint32_t move) {
        directories[move].resize(blank.size());
        directory_of[move] = directories[move].data();
        pages.resize(pages.size() + PAGE);
        return directories[move][state / PAGE] = pages.size() / PAGE - 1;
    }

    // The pairs at which the next edges end. Each step down to their numbers is a loop of its own: without a branch
    // on a row's length or on whether a pair is new, the processor overlaps the loads of many edges.
    struct End {
        uint64_t place;  // At first the edge, and at last the place of the pair's number
        uint32_t state;
        uint32_t move;  // At first that of the edge's source
    };
    Array<End> ends;

    void number_ends(Array<uint32_t>& numbers) {
        for (End& end : ends) {
            size_t page = directory_of[end.move][end.state / PAGE];
            if (__builtin_expect(!page, 0)) page = add_page(end.state, end.move);
            end.place = page * PAGE + end.state % PAGE;
            __builtin_prefetch(&pages[end.place]);
        }
        size_t count = model_states.size();
        model_states.extend(ends.size());
        automaton_states.extend(ends.size());
        uint32_t* next = numbers.extend(ends.size());
        for (End end : ends) {
            uint32_t number = pages[end.place], is_new = !number;
            model_states[count] = end.state;
            automaton_states[count] = end.move - SINKS;
            count += is_new;
            number |= uint32_t(count) & -is_new;
            pages[end.place] = number;
            *next++ = number - 1;
        }
        model_states.truncate(count);
        automaton_states.truncate(count);
        ends.clear();
    }

    // Lists the edges of the states from `index` on, up to a batch. Returns the first state that is left.
    template <bool HAS_CHOICES>
    size_t list_edges(const Graph graph, size_t index) {
        for (const size_t count = model_states.size(); index < count && ends.size() < BATCH; ++index) {
            if (index + 16 < count) (HAS_CHOICES ? graph.choices : graph.offsets).prefetch(model_states[index + 16]);
            if (HAS_CHOICES && index + 8 < count) graph.offsets.prefetch(graph.choices[model_states[index + 8]]);
            const size_t state = model_states[index], row = HAS_CHOICES ? graph.choices[state] : state;
            const size_t last_row = HAS_CHOICES ? graph.choices[state + 1] : state + 1;
            const size_t first = graph.offsets[row], length = graph.offsets[last_row] - first, before = offsets.back();
            // Most states have few edges, and writing some too many is cheaper than a mispredicted branch.
            End *next = ends.extend(length + 4), *stop = next + length;
            for (End end{first, 0, automaton_states[index]}; next < stop;) {
                for (int each = 0; each < 4; ++each) {
                    *next++ = end;
                    ++end.place;
                }
            }
            ends.truncate(stop - ends.data());
            for (size_t each = row; each < last_row; ++each) {
                offsets.push_back(before + graph.offsets[each + 1] - first);
                if (HAS_CHOICES) origins.push_back(each);
            }
            if (HAS_CHOICES) choices.push_back(origins.size());
        }
        return index;
    }

  public:
    Array<uint64_t> offsets, choices;
    Array<uint32_t> targets, origins, model_states, automaton_states, roots;

    // Returns false if the product has more than `limit` states.
    bool search(const Graph graph, const View<uint32_t> letters, bool on_edges, const View<uint32_t> moves,
                size_t alphabet, View<uint32_t> starts, View<uint32_t> first_moves, size_t sinks, size_t limit) {
        assert(starts.size() == first_moves.size() && moves.size() % alphabet == 0);
        const bool has_choices = graph.choices.size();
        clear_pages(graph.size(), moves.size() / alphabet + SINKS);
        for (auto* each : {&model_states, &automaton_states}) {
            each->reserve(graph.size() + 8192);
            each->resize(sinks);
        }
        offsets.reserve(graph.rows() + sinks + 1);
        offsets.resize(has_choices ? 1 : sinks + 1);
        targets.reserve(graph.targets.size());
        choices.resize(sinks + 1);
        for (size_t index = 0; index < starts.size(); ++index) {
            ends.push_back({0, starts[index], first_moves[index]});
            if (ends.size() == BATCH || index + 1 == starts.size()) number_ends(roots);
        }
        Heartbeat heart;
        for (size_t index = sinks; index < model_states.size();) {
            if (model_states.size() > limit || origins.size() > NONE - (1 << 24)) return false;
            index = has_choices ? list_edges<true>(graph, index) : list_edges<false>(graph, index);
            for (End& end : ends) end.state = graph.targets[end.place];
            for (End& end : ends) end.move = moves[end.move * alphabet + letters[on_edges ? end.place : end.state]];
            heart.beat(ends.size());
            number_ends(targets);
        }
        return true;
    }
};

}  // namespace sgps
