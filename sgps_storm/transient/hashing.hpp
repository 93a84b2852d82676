// Hashes of doubles and of sequences.
#pragma once

#include <cstdint>
#include <cstring>

namespace sgps {

inline uint64_t bits_of_double(double number) {
    uint64_t bits;
    std::memcpy(&bits, &number, sizeof bits);
    return bits;
}

inline uint64_t hash_with(uint64_t hash, uint64_t item) {
    hash = (hash + 1) * 0x9E3779B97F4A7C15 ^ item;
    hash = (hash ^ hash >> 32) * 0xD6E8FEB86659FD93;
    hash = (hash ^ hash >> 32) * 0xD6E8FEB86659FD93;
    return hash ^ hash >> 32;
}

}  // namespace sgps
