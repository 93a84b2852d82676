// Numbers states in the order in which they are first seen.
#pragma once

#include "sgps_storm/explore/expressions.hpp"

namespace sgps {

// The words of a state. Code for a fixed WIDTH is quicker; 0 stands for any.
template <size_t WIDTH>
struct Packed {
    size_t any_width;

    size_t words() const { return WIDTH ? WIDTH : any_width; }
    bool same(const Word* a, const Word* b) const {
        Word difference = 0;
        for (size_t word = 0; word < words(); ++word) difference |= a[word] ^ b[word];
        return !difference;
    }
    void copy(const Word* from, Word* to) const {
        for (size_t word = 0; word < words(); ++word) to[word] = from[word];
    }
    uint32_t hash(const Word* state) const {
        Word mixed = 0;
        for (size_t word = 0; word < words(); ++word) {
            mixed = (mixed ^ state[word]) * 0x9E3779B97F4A7C15;
            mixed = (mixed ^ mixed >> 32) * 0xD6E8FEB86659FD93;
            if (word + 1 < words()) mixed ^= mixed >> 29;
        }
        return mixed >> 32;
    }
};

// Open addressing. A slot has a state's hash and its number plus 1, and lies where the hash's highest bits say. So
// growing reads no state and writes in order.
template <size_t WIDTH>
class StateSet : public Packed<WIDTH> {
    Array<uint64_t> slots;
    uint32_t shift = 32;
    size_t count = 0;

    [[gnu::noinline]] void resize(uint32_t new_shift) {
        Array<uint64_t> old = std::move(slots);
        slots.assign(size_t(1) << (32 - (shift = new_shift)), 0);
        for (uint64_t entry : old) {
            if (!entry) continue;
            size_t place = entry >> 32 >> shift;
            while (slots[place]) place = (place + 1) & (slots.size() - 1);
            slots[place] = entry;
        }
    }

  public:
    Array<Word> states;

    explicit StateSet(size_t words) : Packed<WIDTH>{words} { clear(0); }

    size_t size() const { return count; }
    const Word* operator[](size_t index) const { return states.from(index * this->words()); }

    void clear(size_t expected) {
        for (shift = 28; shift && (size_t(1) << (32 - shift)) < 2 * expected;) --shift;
        slots.assign(size_t(1) << (32 - shift), 0);
        states.clear();
        count = 0;
    }

    void prefetch(uint32_t hash) const { __builtin_prefetch(&slots[hash >> shift]); }

    // The number of a state, which is added if it is new.
    [[gnu::always_inline]] uint32_t number(const Word* state, uint32_t hash) {
        assert(hash == this->hash(state));
        size_t place = hash >> shift;
        for (uint64_t entry; (entry = slots[place]); place = (place + 1) & (slots.size() - 1))
            if (entry >> 32 == hash && this->same((*this)[uint32_t(entry) - 1], state)) return uint32_t(entry) - 1;
        slots[place] = uint64_t(hash) << 32 | ++count;
        this->copy(state, states.extend(this->words()));
        if (8 * count > 5 * slots.size() && shift) resize(shift - (shift > 14 ? 2 : 1));
        return count - 1;
    }
    uint32_t number(const Word* state) { return number(state, this->hash(state)); }
};

}  // namespace sgps
