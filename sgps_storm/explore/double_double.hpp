// A number as the sum of two doubles, with a bound on its error. It serves weights such as 1 - (1 - p)^n, of which one
// double would keep no digit, and comparisons that one double cannot decide.
//
// The low part may lie any distance below the high one, and only it is ever rounded.
#pragma once

#include <cfloat>
#include <cmath>
#include <cstdint>
#include <optional>

namespace sgps {

struct DoubleDouble {
    static constexpr double ROUNDING = 0x1p-51;
    static constexpr double LIBRARY = 2 * LDBL_EPSILON;  // The relative error of a function on long doubles
    // The error is absolute. It is 0 for the infinity or NaN of a division by zero, and not finite if nothing is known.
    double high, low = 0, error = 0;

    static DoubleDouble unknown() { return {0, 0, INFINITY}; }
    static DoubleDouble of(int64_t value) { return sum(double(value >> 32) * 0x1p32, double(value & 0xFFFFFFFF)); }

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

    friend DoubleDouble operator-(DoubleDouble a) { return {-a.high, -a.low, a.error}; }
    friend DoubleDouble operator+(DoubleDouble a, DoubleDouble b) {
        if (!std::isfinite(a.high + b.high)) return beyond(a, b, a.high + b.high);
        DoubleDouble top = sum(a.high, b.high);
        double size = std::abs(top.low) + std::abs(a.low) + std::abs(b.low);
        bool is_exact = (top.low != 0) + (a.low != 0) + (b.low != 0) <= 1;
        return sum(top.high, top.low + a.low + b.low, a.error + b.error + (is_exact ? 0 : rounding(size)));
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
        if (exponent.is_double() && exponent.high == std::floor(exponent.high) && std::abs(exponent.high) < 0x1p53) {
            DoubleDouble result{1}, square = *this;
            for (uint64_t left = std::abs(exponent.high); left; left >>= 1, square = square * square)
                if (left & 1) result = result * square;
            return exponent.high < 0 ? DoubleDouble{1} / result : result;
        }
        if (is_zero() && exponent.sign() == 1) return {0};
        DoubleDouble growth = logarithm() * exponent;
        if (!(growth.error < 0.25)) return unknown();
        if (growth.is_zero()) return {1};
        double shift = 2 * (growth.error + LDBL_EPSILON / 2 * std::abs(growth.high));
        if (std::abs(growth.high) < 0.5) return DoubleDouble{1} + from_library(std::expm1(growth.joined()), 2 * shift);
        long double result = std::exp(growth.joined());
        return from_library(result, result * shift);
    }

    DoubleDouble logarithm() const {
        if (sign() != 1 || !std::isfinite(high)) return unknown();
        if (high == 1 && is_double()) return {0};
        double part = low / high;
        DoubleDouble second{part, 0, rounding(std::abs(part)) + part * part + 2 * error / high};
        return high == 1 ? second : from_library(std::log(static_cast<long double>(high)), 0) + second;
    }

    DoubleDouble sine() const {
        return is_zero() ? *this : from_library(std::sin(joined()), error + LIBRARY * std::abs(high));
    }
    DoubleDouble cosine() const {
        return is_zero() ? DoubleDouble{1} : from_library(std::cos(joined()), error + LIBRARY * std::abs(high));
    }

  private:
    bool is_zero() const { return high == 0 && error == 0; }
    bool is_double() const { return low == 0 && error == 0; }
    long double joined() const { return static_cast<long double>(high) + low; }

    // What a few operations on numbers of this size can lose, also if they underflow.
    static double rounding(double size) { return ROUNDING * size + DBL_MIN; }

    static DoubleDouble sum(double a, double b, double error = 0) {
        double high = a + b, part = high - a;
        return std::isfinite(high) ? DoubleDouble{high, (a - (high - part)) + (b - part), error} : unknown();
    }

    static DoubleDouble from_library(long double value, double error) {
        double high = value;
        return sum(high, value - high, error + LIBRARY * std::abs(high) + DBL_MIN);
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
