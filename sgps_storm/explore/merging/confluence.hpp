// Takes the confluent moves of a Markov automaton at once.
#pragma once

#include <vector>

#include "sgps_storm/explore/merging/state_map.hpp"

namespace sgps {

class ConfluentMoves final : public StateMap {
    // A cycle of confluent moves never ends, so the search gets a state after at most so many passes over them.
    static constexpr size_t MOST_PASSES = 256;

    // What a move does to one variable: `next` has, from `first` on, its new bits for each value, or -1.
    struct Part {
        uint32_t word, shift;
        Word mask;
        size_t first;
    };
    std::vector<Part> parts;
    std::vector<size_t> ends;  // For each move
    std::vector<int32_t> next;

    int32_t after(const Part& part, const Word* state) const {
        return next[part.first + (state[part.word] >> part.shift & part.mask)];
    }

    // Takes each move that is enabled in its turn. Returns whether one has changed the state.
    bool pass(Word* state) const {
        Word changed = 0;
        const Part* first = parts.data();
        for (size_t end : ends) {
            const Part *part = first, *last = parts.data() + end;
            while (part < last && after(*part, state) >= 0) ++part;
            for (; part == last && first < last; ++first) {
                Word change = (state[first->word] >> first->shift & first->mask) ^ Word(after(*first, state));
                state[first->word] ^= change << first->shift;
                changed |= change;
            }
            first = last;
        }
        return changed;
    }

  public:
    // `values` has an item for each value of the bits `mask << shift` of the word.
    void add_part(uint32_t word, uint32_t shift, Word mask, const std::vector<int32_t>& values) {
        parts.push_back({word, shift, mask, next.size()});
        next.insert(next.end(), values.begin(), values.end());
    }

    void end_move() { ends.push_back(parts.size()); }

    void apply(Word* states, size_t count, size_t words) const override {
        for (Word *state = states, *end = states + count * words; state < end; state += words)
            for (size_t passes = 0; passes < MOST_PASSES && pass(state);) ++passes;
    }
};

}  // namespace sgps
