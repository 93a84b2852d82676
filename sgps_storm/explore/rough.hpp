// A double that is taken at its word, as Storm's builder does when it decides a guard.
#pragma once

#include <cmath>
#include <cstdint>
#include <optional>

namespace sgps {

struct Rough {
    double value;

    static Rough unknown() { return {NAN}; }
    static Rough of(int64_t value) { return {double(value)}; }

    std::optional<int> sign() const {
        return std::isnan(value) ? std::nullopt : std::optional<int>((value > 0) - (value < 0));
    }
    std::optional<int64_t> nearby() const {
        return std::abs(value) < 0x1p62 ? std::optional(int64_t(value)) : std::nullopt;
    }

    friend Rough operator-(Rough a) { return {-a.value}; }
    friend Rough operator+(Rough a, Rough b) { return {a.value + b.value}; }
    friend Rough operator*(Rough a, Rough b) { return {a.value * b.value}; }
    friend Rough operator/(Rough a, Rough b) { return {a.value / b.value}; }

    Rough power(Rough exponent) const { return {std::pow(value, exponent.value)}; }
    Rough logarithm() const { return unknown(); }  // Storm's last bit depends on the base, and decides a floor
    Rough sine() const { return {std::sin(value)}; }
    Rough cosine() const { return {std::cos(value)}; }
};

}  // namespace sgps
