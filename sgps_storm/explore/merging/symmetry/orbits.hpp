// Sends a packed state to one of its orbit: interchangeable blocks are sorted, and of a group's images the least is
// kept.
#pragma once

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "sgps_storm/explore/merging/state_map.hpp"

namespace sgps {

inline Word rotated(Word word, uint32_t left) { return word << left | word >> (-left & 63); }

// Makes one word from the bits of some others.
struct Gather {
    struct Run {
        Word mask;  // Of the result
        uint32_t word, rotation;
    };
    // A variable whose values are renumbered.
    struct Renaming {
        Word mask;  // Once it is shifted
        uint32_t word, shift;
        std::vector<Word> images;
    };
    std::vector<Run> runs;
    std::vector<Renaming> renamings;
    Word flips = 0;

    [[gnu::always_inline]] Word of(const Word* words) const {
        Word result = flips;
        for (const Run& run : runs) result ^= rotated(words[run.word], run.rotation) & run.mask;
        for (const Renaming& each : renamings) result ^= each.images[words[each.word] >> each.shift & each.mask];
        return result;
    }
};

// Room for some words, on the stack unless they are many.
class Scratch {
    Word few[256];
    std::unique_ptr<Word[]> many;

  public:
    Word* const words;

    explicit Scratch(size_t count)
        : many(count > std::size(few) ? new Word[count] : nullptr), words(many ? many.get() : few) {}
};

// Sorts blocks by their keys. A key has the block's variables, and in its lowest bits those that point to the block.
struct BlockSorter final : StateMap {
    // A variable outside the blocks that has a value for each.
    struct Pointer {
        Word mask;
        uint32_t word, shift;
        std::vector<Word> values;      // For each block, in their place
        std::vector<uint32_t> blocks;  // For each value. One that points to no block has their number
    };
    // What a word of the state is made of, once the keys are sorted.
    struct Output {
        uint32_t word;
        Word kept;
        Gather rest;
    };
    std::vector<Gather> keys;
    std::vector<Pointer> pointers;
    std::vector<Output> outputs;

    void apply(Word* states, size_t count, size_t words) const override {
        const size_t blocks = keys.size();
        Scratch scratch(blocks + 1);
        Word* const key = scratch.words;
        for (Word* state = states; state < states + count * words; state += words) {
            for (size_t block = 0; block < blocks; ++block) key[block] = keys[block].of(state);
            key[blocks] = 0;
            for (size_t bit = 0; bit < pointers.size(); ++bit) {
                const Pointer& pointer = pointers[bit];
                key[pointer.blocks[state[pointer.word] >> pointer.shift & pointer.mask]] |= Word(1) << bit;
            }
            // One step from a sorted state changes few blocks.
            bool is_sorted = true;
            for (size_t block = 1; block < blocks; ++block) {
                const Word own = key[block];
                size_t place = block;
                for (; place && key[place - 1] > own; --place) key[place] = key[place - 1];
                key[place] = own;
                is_sorted &= place == block;
            }
            if (is_sorted) continue;
            for (const Output& output : outputs)
                state[output.word] = (state[output.word] & output.kept) | output.rest.of(key);
            const Word all = (Word(1) << pointers.size()) - 1;
            for (size_t block = 0; block < blocks && all; ++block) {
                for (Word bits = key[block] & all; bits; bits &= bits - 1) {
                    const Pointer& pointer = pointers[__builtin_ctzll(bits)];
                    Word& word = state[pointer.word];
                    word = (word & ~(pointer.mask << pointer.shift)) | pointer.values[block];
                }
            }
        }
    }
};

// Takes the least image under some symmetries. Unless those are a whole group, it does so until none is less.
struct LeastImage final : StateMap {
    std::vector<uint32_t> changed;  // The words that a symmetry can change, the most significant first
    std::vector<Word> kept;         // In each of those, the bits that none moves
    std::vector<Gather> images;     // By symmetry, and then by changed word
    bool is_group = true;

    // Returns how many images were less than the least one so far.
    size_t improve(const Word* state, Word* least) const {
        const size_t width = changed.size();
        size_t improvements = 0;
        for (const Gather *image = images.data(), *end = image + images.size(); image < end; image += width) {
            size_t at = 0;
            Word word;
            while ((word = image[at].of(state)) == least[at] && ++at < width) continue;
            if (at == width || word > least[at]) continue;
            ++improvements;
            for (least[at++] = word; at < width; ++at) least[at] = image[at].of(state);
        }
        return improvements;
    }

    void apply(Word* states, size_t count, size_t words) const override {
        Scratch scratch(changed.size());
        Word* const least = scratch.words;
        for (Word* state = states; state < states + count * words; state += words) {
            for (size_t at = 0; at < changed.size(); ++at) least[at] = state[changed[at]] & ~kept[at];
            while (improve(state, least)) {
                for (size_t at = 0; at < changed.size(); ++at)
                    state[changed[at]] = (state[changed[at]] & kept[at]) | least[at];
                if (is_group) break;
            }
        }
    }
};

// One map after another.
struct StateMaps final : StateMap {
    std::vector<std::unique_ptr<StateMap>> maps;

    void apply(Word* states, size_t count, size_t words) const override {
        for (const auto& map : maps) map->apply(states, count, words);
    }
};

}  // namespace sgps
