// A binary float of 512 bits with a bound on its error, and an exponent far beyond those of doubles. It serves where
// pairs of doubles cancel or overflow, as in 1 - (1 - 1e-18)^n and 1000^k / k!, at a hundredth of Python's cost.
#pragma once

#include <algorithm>
#include <array>
#include <cfloat>
#include <optional>

#include "sgps_storm/explore/elementary.hpp"

namespace sgps {

class WideFloat {
    static constexpr int64_t LIMBS = 8, LARGEST_EXPONENT = int64_t(1) << 44;
    static constexpr double LAST_BIT = 0x1p-512;
    using Uint128 = unsigned __int128;
    template <size_t COUNT>
    using Limbs = std::array<uint64_t, COUNT>;  // An integer, with its least significant part first

    // The number lies within `error` 2^exponent of m 2^exponent, where m is `limbs` / 2^BITS with a sign.
    Limbs<LIMBS> limbs{};  // They are 0, or their top bit is set
    int64_t exponent = 0;
    double error = 0;
    bool is_negative = false;

  public:
    static constexpr int64_t BITS = 64 * LIMBS;

    static WideFloat unknown() {
        WideFloat result;
        result.error = INFINITY;
        return result;
    }
    static WideFloat of(int64_t value) {
        return normalised(Limbs<1>{value < 0 ? -uint64_t(value) : uint64_t(value)}, value < 0, 64, 0);
    }
    static WideFloat exactly(double value) {
        int exponent;
        const double fraction = std::frexp(value, &exponent);
        return of(int64_t(fraction * 0x1p53)).scaled(exponent - 53);
    }

    // -1, 0 or 1, if the error leaves no doubt.
    std::optional<int> sign() const {
        if (is_zero()) return 0;
        return fraction() > 2 * error ? std::optional(is_negative ? -1 : 1) : std::nullopt;
    }
    // Whether `value` is within two roundings of the number.
    bool is_accurate() const { return error <= 0x1p-54 * fraction(); }
    // Beyond the normal range of doubles, the least or the greatest double of its sign.
    double value() const {
        const double size = std::abs(roughly());
        const double held = fraction() && size < DBL_MIN ? DBL_TRUE_MIN : std::min(size, DBL_MAX);
        return is_negative ? -held : held;
    }

    // An integer less than 1 away.
    std::optional<int64_t> nearby() const {
        if (!(std::abs(roughly()) < 0x1p61 && shifted(error, exponent) < 0.25)) return {};
        const int64_t whole = (bits_at(limbs, BITS - exponent - 1) + 1) / 2;
        return is_negative ? -whole : whole;
    }

    double roughly() const { return shifted(is_negative ? -fraction() : fraction(), exponent); }
    double rough_logarithm() const { return std::log(fraction()) + double(exponent) * M_LN2; }
    int64_t size() const {
        if (!std::isfinite(error) || is_zero()) return is_zero() ? -LARGEST_EXPONENT : LARGEST_EXPONENT;
        return exponent + std::ilogb((fraction() + error) * (1 + 0x1p-40)) + 1;
    }
    WideFloat scaled(int64_t power) const {
        WideFloat result = *this;
        result.exponent += power;
        return std::abs(result.exponent) < LARGEST_EXPONENT ? result : unknown();
    }
    WideFloat widened(int64_t power) const {
        WideFloat result = *this;
        if (is_zero()) result.exponent = power + BITS;
        result.error += shifted(1, power - result.exponent) + DBL_MIN;
        return result;
    }

    friend WideFloat operator-(WideFloat a) {
        a.is_negative = !a.is_negative && a.fraction();
        return a;
    }
    friend WideFloat operator+(const WideFloat& one, const WideFloat& other) {
        if (one.is_zero() || other.is_zero()) return one.is_zero() ? other : one;
        const WideFloat &a = one.exponent < other.exponent ? other : one, &b = &a == &one ? other : one;
        const int64_t shift = a.exponent - b.exponent;
        Limbs<LIMBS + 1> sum{};
        Limbs<LIMBS> part;
        for (int64_t at = 0; at < LIMBS; ++at) part[at] = bits_at(b.limbs, 64 * at + shift);
        const bool subtracts = a.is_negative != b.is_negative;
        const bool turns =
            subtracts && std::lexicographical_compare(a.limbs.rbegin(), a.limbs.rend(), part.rbegin(), part.rend());
        const Limbs<LIMBS>&first = turns ? part : a.limbs, &second = turns ? a.limbs : part;
        Uint128 carry = subtracts;
        for (int64_t at = 0; at < LIMBS; ++at) {
            carry += Uint128(first[at]) + (subtracts ? ~second[at] : second[at]);
            sum[at] = uint64_t(carry);
            carry >>= 64;
        }
        sum[LIMBS] = subtracts ? 0 : uint64_t(carry);
        const double passed_on = a.error + (b.error ? shifted(b.error, -shift) + DBL_MIN : 0);
        const double error = passed_on + (has_bits_below(b.limbs, shift) ? LAST_BIT : 0);
        return normalised(sum, a.is_negative != turns, a.exponent + 64, error * 0x1p-64 + (error ? DBL_MIN : 0));
    }
    friend WideFloat operator*(const WideFloat& a, const WideFloat& b) {
        if (!std::isfinite(a.error + b.error)) return unknown();
        if (a.is_zero() || b.is_zero()) return {};
        Limbs<2 * LIMBS> product{};
        for (int64_t i = 0; i < LIMBS; ++i) {
            Uint128 carry = 0;
            for (int64_t j = 0; j < LIMBS && a.limbs[i]; ++j) {
                carry += Uint128(a.limbs[i]) * b.limbs[j] + product[i + j];
                product[i + j] = uint64_t(carry);
                carry >>= 64;
            }
            product[i + LIMBS] = uint64_t(carry);
        }
        const double error = a.error * (b.fraction() + b.error) + b.error * a.fraction();
        return normalised(product, a.is_negative != b.is_negative, a.exponent + b.exponent,
                          a.error || b.error ? error + DBL_MIN : 0);
    }
    // Newton's method finds a quotient, and what that leaves of the dividend bounds its error.
    friend WideFloat operator/(const WideFloat& a, const WideFloat& b) {
        if (!b.sign() || b.is_zero()) return unknown();
        WideFloat inverse = exactly((b.is_negative ? -1 : 1) / b.fraction()).scaled(-b.exponent);
        for (int64_t right_bits = 50; right_bits < BITS; right_bits *= 2)
            inverse = (inverse + inverse * (of(1) + -(b.middle() * inverse))).middle();
        const WideFloat quotient = (a.middle() * inverse).middle(), rest = a + -(quotient * b);
        if (!std::isfinite(rest.error)) return unknown();
        // The divisor is more than a quarter of 2^exponent.
        return rest.is_zero() ? quotient : quotient.widened(rest.size() - b.exponent + 2);
    }

    WideFloat power(WideFloat exponent) const { return Elementary<WideFloat>::power(*this, exponent); }
    WideFloat logarithm() const { return Elementary<WideFloat>::logarithm(*this); }
    WideFloat sine() const { return Elementary<WideFloat>::sine(*this, 0); }
    WideFloat cosine() const { return Elementary<WideFloat>::sine(*this, 1); }

  private:
    double fraction() const { return double(limbs.back()) * 0x1p-64; }
    bool is_zero() const { return !limbs.back() && error == 0; }
    WideFloat middle() const {
        WideFloat result = *this;
        result.error = 0;
        return result;
    }

    static double shifted(double value, int64_t power) {
        return std::ldexp(value, int(std::clamp<int64_t>(power, -4096, 4096)));
    }

    // The 64 bits from this position on. Those outside the integer are 0.
    template <size_t COUNT>
    static uint64_t bits_at(const Limbs<COUNT>& limbs, int64_t position) {
        auto limb = [&](int64_t at) { return uint64_t(at) < COUNT ? limbs[at] : 0; };
        return uint64_t((Uint128(limb((position >> 6) + 1)) << 64 | limb(position >> 6)) >> (position & 63));
    }
    template <size_t COUNT>
    static bool has_bits_below(const Limbs<COUNT>& limbs, int64_t position) {
        for (int64_t at = 0; at < int64_t(COUNT) && 64 * at < position; ++at)
            if (limbs[at] << std::max<int64_t>(64 * (at + 1) - position, 0)) return true;
        return false;
    }

    // The number (limbs / 2^(64 COUNT) +- error) 2^exponent.
    template <size_t COUNT>
    static WideFloat normalised(const Limbs<COUNT>& limbs, bool is_negative, int64_t exponent, double error) {
        WideFloat result;
        int64_t top = COUNT;
        while (top && !limbs[top - 1]) --top;
        result.error = error;
        if (!top) return std::isfinite(error) ? result.scaled(error ? exponent : 0) : unknown();
        const int64_t length = 64 * top - __builtin_clzll(limbs[top - 1]), zeros = 64 * COUNT - length;
        for (int64_t at = 0; at < LIMBS; ++at) result.limbs[at] = bits_at(limbs, length - BITS + 64 * at);
        result.error = shifted(error, zeros) + (has_bits_below(limbs, length - BITS) ? LAST_BIT : 0);
        result.is_negative = is_negative;
        return std::isfinite(result.error) ? result.scaled(exponent - zeros) : unknown();
    }
};

}  // namespace sgps
