// A number as the sum of two doubles, with a bound on its error. It serves weights such as 1 - (1 - p)^n, of which one
// double would keep no digit, and comparisons that one double cannot decide.
//
// The low part may lie any distance below the high one, and only it is ever rounded.
#pragma once

#include <algorithm>
#include <cfloat>
#include <cmath>
#include <cstdint>
#include <optional>

#include "sgps_storm/explore/elementary.hpp"

namespace sgps {

struct DoubleDouble {
    static constexpr double ROUNDING = 0x1p-51;
    static constexpr int64_t BITS = 106;
    // The error is absolute. It is 0 for the infinity or NaN of a division by zero, and not finite if nothing is known.
    double high, low = 0, error = 0;

    static DoubleDouble unknown() { return {0, 0, INFINITY}; }
    static DoubleDouble of(int64_t value) { return sum(double(value >> 32) * 0x1p32, double(value & 0xFFFFFFFF)); }
    static DoubleDouble exactly(double value) { return {value}; }

    // -1, 0 or 1, if the error leaves no doubt.
    std::optional<int> sign() const {
        if (!(std::abs(high) > 2 * error || (high == 0 && error == 0))) return {};
        return (high > 0) - (high < 0);
    }
    // Whether `high` is within two roundings of the number.
    bool is_accurate() const { return error == 0 || error <= 0x1p-53 * std::abs(high); }

    // An integer less than 1 away.
    std::optional<int64_t> nearby() const {
        if (!(std::abs(high) < 0x1p62 && error < 0.25)) return {};
        double whole = std::nearbyint(high);
        return int64_t(whole) + int64_t(std::nearbyint(high - whole + low));
    }

    double roughly() const { return high; }
    double rough_logarithm() const { return std::log(high); }
    int64_t size() const {
        const double most = (std::abs(high) + error) * (1 + 0x1p-40);
        return most < DBL_MAX ? std::ilogb(std::max(most, DBL_MIN)) + 1 : DBL_MAX_EXP;
    }
    DoubleDouble scaled(int64_t power) const {
        if (std::abs(power) >= DBL_MAX_EXP) return unknown();
        const double factor = std::ldexp(1.0, int(power));
        return sum(high * factor, low * factor, error * factor + DBL_MIN);
    }
    DoubleDouble widened(int64_t power) const { return {high, low, error + std::ldexp(1.0, int(power)) + DBL_MIN}; }

    friend DoubleDouble operator-(DoubleDouble a) { return {-a.high, -a.low, a.error}; }
    friend DoubleDouble operator+(DoubleDouble a, DoubleDouble b) {
        if (!std::isfinite(a.high + b.high)) return beyond(a, b, a.high + b.high);
        const DoubleDouble top = sum(a.high, b.high), lows = sum(a.low, b.low), rest = sum(top.low, lows.high);
        return sum(top.high, rest.high, a.error + b.error + top.error + std::abs(lows.low) + std::abs(rest.low));
    }
    friend DoubleDouble operator*(DoubleDouble a, DoubleDouble b) {
        double high = a.high * b.high;
        if (!std::isfinite(high)) return beyond(a, b, high);
        if (a.is_zero() || b.is_zero()) return std::isfinite(a.error + b.error) ? DoubleDouble{0} : unknown();
        double rest = std::fma(a.high, b.high, -high), one = a.high * b.low, other = a.low * (b.high + b.low);
        if (a.is_double() && b.is_double() && std::abs(high) > 0x1p-900) return {high, rest};
        double passed_on = a.error * (std::abs(b.high) + b.error) + b.error * std::abs(a.high);
        return sum(high, rest + one + other, passed_on + rounding(std::abs(rest) + std::abs(one) + std::abs(other)));
    }
    friend DoubleDouble operator/(DoubleDouble a, DoubleDouble b) {
        if (b.is_zero() || !std::isfinite(a.high) || !std::isfinite(b.high))
            return beyond(a, b, a.high / (b.high + 0.0));
        if (!b.sign()) return unknown();
        double first = a.high / b.high;
        if (!std::isfinite(first)) return unknown();
        DoubleDouble rest = a + -(DoubleDouble{first} * b);
        if (rest.is_zero()) return {first};
        double second = rest.high / b.high;
        return sum(first, second,
                   2 * (rest.error + std::abs(second) * b.error) / std::abs(b.high) + rounding(std::abs(second)));
    }

    DoubleDouble power(DoubleDouble exponent) const {
        if (!std::isfinite(high + error + exponent.high)) return unknown();
        const double halves = 2 * exponent.high;
        if (!(exponent.is_double() && halves == std::floor(halves) && std::abs(halves) < 0x1p53))
            return Elementary<DoubleDouble>::power(*this, exponent);
        const int64_t times = halves;
        return Elementary<DoubleDouble>::power(times % 2 ? root() : *this, times % 2 ? times : times / 2);
    }
    DoubleDouble logarithm() const { return Elementary<DoubleDouble>::logarithm(*this); }
    DoubleDouble sine() const { return Elementary<DoubleDouble>::sine(*this, 0); }
    DoubleDouble cosine() const { return Elementary<DoubleDouble>::sine(*this, 1); }

  private:
    bool is_zero() const { return high == 0 && error == 0; }
    bool is_double() const { return low == 0 && error == 0; }

    // It is exact for a square. The root of 1 + t lies within t^2 / 2 of 1 + t / 2.
    DoubleDouble root() const {
        if (sign() != 1) return is_zero() ? *this : unknown();
        const DoubleDouble first{std::sqrt(high)}, rest = *this + -(first * first);
        if (rest.is_zero()) return first;
        const double t = (std::abs(rest.high) + rest.error) / high;
        DoubleDouble result = first + rest / DoubleDouble{2 * first.high};
        result.error += first.high * t * t;
        return result;
    }

    // What a few operations on numbers of this size can lose, also if they underflow.
    static double rounding(double size) { return ROUNDING * size + DBL_MIN; }

    static DoubleDouble sum(double a, double b, double error = 0) {
        double high = a + b, part = high - a;
        return std::isfinite(high) ? DoubleDouble{high, (a - (high - part)) + (b - part), error} : unknown();
    }

    // The result of an operation that divides by zero, has an operand that is not finite, or else overflows.
    static DoubleDouble beyond(DoubleDouble a, DoubleDouble b, double result) {
        auto is_clear = [](DoubleDouble each) {
            return std::isnan(each.high) ? each.error == 0 : each.sign().has_value();
        };
        bool overflows = std::isfinite(a.high) && std::isfinite(b.high) && !b.is_zero();
        return !overflows && is_clear(a) && is_clear(b) ? DoubleDouble{result} : unknown();
    }
};

}  // namespace sgps
