// Costs and budgets, as whole multiples of a unit. Decimals of 17 digits make those too long for one word.
#pragma once

#include "sgps_storm/base/views.hpp"

namespace sgps {

// Each is below 2^126, so that a sum of two does not overflow.
using Amount = unsigned __int128;

// Arrays hold an amount as two words, the low one first.
template <class Words>
Amount amount_at(const Words& words, size_t index) {
    return Amount(words[2 * index + 1]) << 64 | words[2 * index];
}

template <class Words>
void write_amount(const Words& words, size_t index, Amount amount) {
    words[2 * index] = uint64_t(amount);
    words[2 * index + 1] = uint64_t(amount >> 64);
}

}  // namespace sgps
