// Plain double arithmetic with no bound on its error, in which Storm's builder decides a guard.
#pragma once

#include <cmath>
#include <cstdint>
#include <optional>

namespace sgps {

struct PlainDouble {
    double value;

    static PlainDouble unknown() { return {NAN}; }
    static PlainDouble of(int64_t value) { return {double(value)}; }

    std::optional<int> sign() const {
        return std::isnan(value) ? std::nullopt : std::optional<int>((value > 0) - (value < 0));
    }
    std::optional<int64_t> nearby() const {
        return std::abs(value) < 0x1p62 ? std::optional(int64_t(value)) : std::nullopt;
    }

    friend PlainDouble operator-(PlainDouble a) { return {-a.value}; }
    friend PlainDouble operator+(PlainDouble a, PlainDouble b) { return {a.value + b.value}; }
    friend PlainDouble operator*(PlainDouble a, PlainDouble b) { return {a.value * b.value}; }
    friend PlainDouble operator/(PlainDouble a, PlainDouble b) { return {a.value / b.value}; }

    PlainDouble power(PlainDouble exponent) const { return {std::pow(value, exponent.value)}; }
    PlainDouble logarithm() const { return unknown(); }  // Storm's last bit depends on the base, and decides a floor
    PlainDouble sine() const { return {std::sin(value)}; }
    PlainDouble cosine() const { return {std::cos(value)}; }
};

}  // namespace sgps
