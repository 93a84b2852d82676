// A vector of long fixed-point numbers. They are only added and subtracted, and their differences are doubles.
#pragma once

#include <cmath>

#include "sgps_storm/base/array.hpp"

namespace sgps {

// A number is the sum of its limbs. Each is a double that is a multiple of its unit, and at most half the unit before.
class FixedPoints {
    static constexpr int LIMB_BITS = 49;

    Array<double> limbs;
    Array<double> rounders;  // Adding one and taking it away again rounds to a multiple of that limb's unit
    size_t length = 0;
    double limit = 0;

    double* limbs_of(size_t index) const { return limbs.data() + index * length; }
    double rounded(double value, size_t limb) const { return (value + rounders[limb]) - rounders[limb]; }

    void carry(double* number) {
        for (size_t limb = length; --limb;) {
            double carried = rounded(number[limb], limb - 1);
            number[limb] -= carried;
            number[limb - 1] += carried;
        }
        fits &= std::abs(number[0]) < limit;
    }

  public:
    bool fits = true;  // Whether no number has left the range. Otherwise all are void

    // Makes `count` zeros, with a range up to 2^highest and a unit of at most 2^lowest.
    void reset(size_t count, int highest, int lowest) {
        assert(lowest < highest && highest < 1000 && lowest - LIMB_BITS > -1022);
        length = (highest - lowest + LIMB_BITS - 1) / LIMB_BITS;
        limit = std::ldexp(1.0, highest);
        rounders.clear();
        for (size_t limb = 1; limb <= length; ++limb)
            rounders.push_back(std::ldexp(1.5, highest + 52 - int(limb) * LIMB_BITS));
        limbs.assign(count * length, 0);
        fits = true;
    }

    // It is off by less than three roundings: a partial sum is exact until it dwarfs all limbs that follow.
    double difference(size_t one, size_t other) const {
        const double *first = limbs_of(one), *second = limbs_of(other);
        double sum = 0;
        for (size_t limb = 0; limb < length; ++limb) sum += first[limb] - second[limb];
        return sum;
    }

    // Sets the number `to` to the number `from` plus `step`.
    void set(size_t to, size_t from, double step) {
        fits &= std::abs(step) < limit;
        for (size_t limb = 0; limb < length; ++limb) {
            double part = rounded(step, limb);
            step -= part;
            limbs_of(to)[limb] = limbs_of(from)[limb] + part;
        }
        carry(limbs_of(to));
    }

    // `other` has the same size, range and unit.
    void add(const FixedPoints& other) {
        assert(other.limbs.size() == limbs.size() && other.limit == limit);
        fits &= other.fits;
        for (size_t index = 0; index < limbs.size(); ++index) limbs[index] += other.limbs[index];
        for (size_t first = 0; first < limbs.size(); first += length) carry(limbs.from(first));
    }
};

}  // namespace sgps
