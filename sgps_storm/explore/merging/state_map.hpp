// A function that sends each packed state to a bisimilar one.
#pragma once

#include <cstddef>
#include <cstdint>

namespace sgps {

using Word = uint64_t;

// Python hands one over as a capsule of this name, which holds a `const StateMap*`.
constexpr const char* STATE_MAP_CAPSULE = "sgps.StateMap";

struct StateMap {
    // Changes `count` states of `words` words each, in place. Any number of threads may call it at once.
    // It keeps the bits that belong to no variable of the program, since those hold the state of an automaton.
    virtual void apply(Word* states, size_t count, size_t words) const = 0;
    virtual ~StateMap() = default;
};

}  // namespace sgps
