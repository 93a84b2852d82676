// A fraction of 62-bit integers. It settles the usual ties, such as that of 3 * 0.1 with 0.3.
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>
#include <optional>

namespace sgps {

struct Ratio {
    int64_t top, bottom;  // The latter is positive, or 0 if the number is unknown

    static Ratio unknown() { return {0, 0}; }
    static Ratio of(int64_t value) { return reduced(value, 1); }

    std::optional<int> sign() const { return bottom ? std::optional<int>((top > 0) - (top < 0)) : std::nullopt; }
    // An integer less than 1 away.
    std::optional<int64_t> nearby() const { return bottom ? std::optional<int64_t>(top / bottom) : std::nullopt; }
    double value() const { return static_cast<long double>(top) / bottom; }

    friend Ratio operator-(Ratio a) { return {-a.top, a.bottom}; }
    friend Ratio operator+(Ratio a, Ratio b) {
        return reduced(Int128(a.top) * b.bottom + Int128(b.top) * a.bottom, Int128(a.bottom) * b.bottom);
    }
    friend Ratio operator*(Ratio a, Ratio b) { return reduced(Int128(a.top) * b.top, Int128(a.bottom) * b.bottom); }
    friend Ratio operator/(Ratio a, Ratio b) { return b.bottom ? a * Ratio{b.bottom, b.top} : unknown(); }

    Ratio power(Ratio exponent) const {
        if (exponent.bottom != 1 || !bottom) return unknown();
        // Only 0, 1 and -1 have a 64th power that fits.
        int64_t times = std::abs(exponent.top);
        Ratio result{1, 1};
        for (times = std::min(times, 64 + times % 2); times-- && result.bottom;) result = result * *this;
        return exponent.top < 0 ? Ratio{1, 1} / result : result;
    }
    Ratio logarithm() const { return unknown(); }
    Ratio sine() const { return unknown(); }
    Ratio cosine() const { return unknown(); }

  private:
    using Int128 = __int128;

    static bool fits(Int128 top, Int128 bottom) { return !(std::max({top, -top, bottom}) >> 62); }

    // Cancels only where it must, or where the result is whole.
    static Ratio reduced(Int128 top, Int128 bottom) {
        if (!bottom) return unknown();
        if (bottom < 0) {
            top = -top;
            bottom = -bottom;
        }
        if (!fits(top, bottom)) {
            Int128 divisor = bottom;
            for (Int128 rest = top < 0 ? -top : top; rest;) divisor = std::exchange(rest, divisor % rest);
            top /= divisor;
            bottom /= divisor;
            if (!fits(top, bottom)) return unknown();
        }
        int64_t numerator = top, denominator = bottom;
        return numerator % denominator ? Ratio{numerator, denominator} : Ratio{numerator / denominator, 1};
    }
};

}  // namespace sgps
