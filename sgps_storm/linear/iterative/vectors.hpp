// Sums over vectors, in an order that is the same on every machine.
#pragma once

#include <cassert>

#include "sgps_storm/base/team.hpp"
#include "sgps_storm/base/views.hpp"

namespace sgps {

inline double dot(const Array<double>& a, const Array<double>& b) {
    assert(a.size() == b.size());
    Quad sums = {};
    size_t index = 0;
    for (; index + 4 <= a.size(); index += 4)
        sums += *reinterpret_cast<const Quad*>(&a[index]) * *reinterpret_cast<const Quad*>(&b[index]);
    for (; index < a.size(); ++index) sums[0] += a[index] * b[index];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

inline void add_multiple(double* to, double factor, const Array<double>& from) {
    for (size_t index = 0; index < from.size(); ++index) to[index] += factor * from[index];
}

}  // namespace sgps
