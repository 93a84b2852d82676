// Powers, logarithms, sines and cosines of numbers that carry a bound on their error: `DoubleDouble` and `WideFloat`.
//
// Each is a power series, summed in that same arithmetic, with a bound on its tail added to the error. So the bound of
// a result is proven, and the library's functions only choose where a series starts.
#pragma once

#include <cmath>
#include <cstdint>
#include <vector>

namespace sgps {

// Beside arithmetic, `Number` has: its precision `BITS`; `exactly(double)`; `roughly()` and `rough_logarithm()`, which
// need not be right; `size()`, an n such that it is at most 2^n in absolute value; `scaled(n)`, its product with 2^n;
// and `widened(n)`, which has 2^n more error.
template <class Number>
class Elementary {
    using Numbers = std::vector<Number>;
    static constexpr int64_t PARTS = 128;  // The powers of two in the table are those to j / PARTS
    static constexpr double LARGEST_ARGUMENT = 0x1p40;

    template <class Next>
    static Numbers tabled(size_t count, Next next) {
        Numbers all;
        for (size_t k = 0; k < count; ++k) all.push_back(next(int64_t(k), all));
        return all;
    }
    static Number one() { return Number::of(1); }

    // 1/k!
    static const Numbers& factorials() {
        static const Numbers all = tabled(
            Number::BITS / 3, [](int64_t k, const Numbers& known) { return k ? known.back() / Number::of(k) : one(); });
        return all;
    }
    // 1/(k+1)
    static const Numbers& reciprocals() {
        static const Numbers all =
            tabled(Number::BITS, [](int64_t k, const Numbers&) { return one() / Number::of(k + 1); });
        return all;
    }

    // The sum of all[first + stride k] x^k. Where it is cut off, each term is at most half the one before: either
    // |x| <= 1 and the factorials grow, or the reciprocals are too few unless |x| <= 1/2.
    static Number series(const Numbers& all, size_t first, size_t stride, Number x) {
        const int64_t size = x.size(), negligible = all[first].size() - Number::BITS;
        size_t at = first + stride;
        int64_t power = size;
        for (; at < all.size() && all[at].size() + power > negligible; at += stride) power += size;
        if (size > 0 || at >= all.size()) return Number::unknown();
        const int64_t tail = all[at].size() + power + 1;
        Number sum = all[at -= stride];
        while (at > first) sum = sum * x + all[at -= stride];
        return sum.widened(tail);
    }

    // artanh(1/n), or with the sign -1, arctan(1/n).
    static Number inverse_tangent(int64_t n, int64_t sign) {
        return series(reciprocals(), 0, 2, Number::of(sign) / Number::of(n * n)) / Number::of(n);
    }

    static Number small_exponential(Number x) { return one() + x * series(factorials(), 1, 1, x); }

    static Number exponential(Number x) {
        static const Number step = inverse_tangent(3, 1) / Number::of(PARTS / 2);  // ln 2 = 2 artanh(1/3)
        static const Numbers powers =
            tabled(PARTS, [](int64_t j, const Numbers&) { return small_exponential(Number::of(j) * step); });
        if (!(std::abs(x.roughly()) < LARGEST_ARGUMENT)) return Number::unknown();
        const int64_t steps = std::llrint(x.roughly() * (PARTS / M_LN2)), part = steps & (PARTS - 1);
        if (!steps) return small_exponential(x);
        return (powers[part] * small_exponential(x + -(Number::of(steps) * step))).scaled((steps - part) / PARTS);
    }

  public:
    static Number power(Number base, int64_t exponent) {
        Number result = one();
        for (uint64_t left = std::abs(exponent); left; left >>= 1) {
            if (left & 1) result = result * base;
            if (left > 1) base = base * base;
        }
        return exponent < 0 ? one() / result : result;
    }

    static Number power(Number base, Number exponent) {
        if (auto whole = exponent.nearby(); whole && (exponent + -Number::of(*whole)).sign() == 0)
            return power(base, *whole);
        if (base.sign() == 0 && exponent.sign() == 1) return base;
        return exponential(logarithm(base) * exponent);
    }

    static Number logarithm(Number x) {
        if (x.sign() != 1 || !std::isfinite(x.rough_logarithm())) return Number::unknown();
        auto near_one = [](Number y) {
            const Number gap = one() + -y;
            return -gap * series(reciprocals(), 0, 1, gap);
        };
        if (std::abs(x.roughly() - 1) < 0x1p-9) return near_one(x);
        const Number start = Number::exactly(x.rough_logarithm());
        return start + near_one(x * exponential(-start));
    }

    // Of x plus so many right angles.
    static Number sine(Number x, int64_t right_angles) {
        // Machin's formula.
        static const Number right_angle = inverse_tangent(5, -1).scaled(3) + -inverse_tangent(239, -1).scaled(1);
        if (!(std::abs(x.roughly()) < LARGEST_ARGUMENT)) return Number::unknown();
        const int64_t taken = std::llrint(x.roughly() * M_2_PI), quadrant = (taken + right_angles) & 3;
        const Number rest = x + -(Number::of(taken) * right_angle), square = -(rest * rest);
        const Number value = !(quadrant & 1)    ? rest * series(factorials(), 1, 2, square)
                             : rest.sign() == 0 ? one()
                                                : series(factorials(), 0, 2, square);
        return quadrant & 2 ? -value : value;
    }
};

}  // namespace sgps
