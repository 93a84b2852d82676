// The arithmetic of one step, in doubles, in longer numbers, or in balls.
//
// A mean of unequal numbers is never 0, and that of probabilities never 1, so rounding fakes no certainty.
#pragma once

#include <algorithm>
#include <cmath>

#include "sgps_storm/base/views.hpp"

namespace sgps {

constexpr double LEAST_MEAN = 1e-305, LAST_PROBABILITY = 1 - 0x1p-53;

// A long double as the sum of two doubles, which are several times quicker to store and to compute with.
struct alignas(16) Split {
    double high = 0, low = 0;

    Split() = default;
    Split(double high, double low) : high(high), low(low) {}
    explicit Split(long double value) : high(value), low(high < INFINITY ? value - high : 0) {}
    explicit operator long double() const { return static_cast<long double>(high) + low; }
};

// A number of either sign, which lies within `radius` of `centre`.
struct Ball {
    double centre, radius;
};

// `divide` divides a row by its sum, so that what rounding has left of that does not add up over the steps.
// `distance` and `size` are rough. The caller's arrays hold each T as one or two `Stored`.
template <class T>
struct Means;

template <>
struct Means<double> {
    using Value = double;
    using Stored = double;
    static constexpr size_t NUMBERS_AN_EDGE = 1, NUMBERS_A_GAIN = 1;

    static double distance(double value, double other) { return std::abs(value - other); }
    static double size(double value) { return value; }

    static void divide(double* weights, size_t length) {
        double total = 0;
        for (size_t edge = 0; edge < length; ++edge) total += weights[edge];
        for (size_t edge = 0; edge < length; ++edge) weights[edge] /= total;
    }

    [[gnu::always_inline]] static double of(const double* values, const uint32_t* targets, const double* weights,
                                            size_t length, double ceiling) {
        double least = values[targets[0]], most = least, sum = weights[0] * least;
        for (size_t edge = 1; edge < length; ++edge) {
            double value = values[targets[edge]];
            sum += weights[edge] * value;
            least = std::min(least, value);
            most = std::max(most, value);
        }
        return std::min(std::max(std::min(std::max(sum, LEAST_MEAN), ceiling), least), most);
    }

    static double plus(double value, const double* gain) { return value + *gain; }

    template <bool GREATEST>
    [[gnu::always_inline]] static double best(const double* values, const uint32_t* places, size_t count) {
        double found = values[places[0]];
        for (size_t row = 1; row < count; ++row)
            found = GREATEST ? std::max(found, values[places[row]]) : std::min(found, values[places[row]]);
        return found;
    }
};

template <>
struct Means<long double> {
    using Value = Split;
    using Stored = long double;
    static constexpr size_t NUMBERS_AN_EDGE = 2, NUMBERS_A_GAIN = 1;
    using Both = double __attribute__((vector_size(16), may_alias));

    static double distance(Split value, Split other) {
        return std::abs((value.high - other.high) + (value.low - other.low));
    }
    static double size(Split value) { return value.high; }

    static void divide(double* weights, size_t length) {
        long double total = 0;
        for (size_t edge = 0; edge < length; ++edge) total += weights[edge];
        for (size_t edge = length; edge--;) {
            Split weight(weights[edge] / total);
            weights[2 * edge] = weight.high;
            weights[2 * edge + 1] = weight.low;
        }
    }

    // Adds `term` to the high part, and what that rounds off to the low one.
    [[gnu::always_inline]] static void add(Split& sum, double term) {
        double most = std::max(sum.high, term), least = std::min(sum.high, term);
        sum.high += term;
        sum.low += least - (sum.high - most);
    }

    [[gnu::always_inline]] static Split tidied(Split sum) {
        double high = sum.high + sum.low;
        return high < INFINITY ? Split(high, sum.low - (high - sum.high)) : Split(INFINITY, 0);
    }

    [[gnu::always_inline]] static Split of(const Split* values, const uint32_t* targets, const double* weights,
                                           size_t length, double ceiling) {
        const Split* first = &values[targets[0]];
        size_t alike = 1;
        while (alike < length && !std::memcmp(&values[targets[alike]], first, sizeof(Split))) ++alike;
        if (alike == length) return *first;
        Split sum;
        for (size_t edge = 0; edge < length; ++edge, weights += 2) {
            const Split& value = values[targets[edge]];
            double term = weights[0] * value.high;
            double rest =
                std::fma(weights[0], value.high, -term) + std::fma(weights[0], value.low, weights[1] * value.high);
            if (edge) {
                sum.low += rest;
                add(sum, term);
            } else {
                sum = {term, rest};
            }
        }
        sum = tidied(sum);
        if (sum.high < LEAST_MEAN) return {LEAST_MEAN, 0};
        return sum.high > ceiling || (sum.high == ceiling && sum.low > 0) ? Split(ceiling, 0) : sum;
    }

    [[gnu::always_inline]] static Split plus(Split value, const double* gain) {
        add(value, *gain);
        return tidied(value);
    }

    // Near high parts have an exact difference, and that of distant ones outweighs the low parts.
    template <bool GREATEST>
    [[gnu::always_inline]] static Split best(const Split* values, const uint32_t* places, size_t count) {
        const Both* pairs = reinterpret_cast<const Both*>(values);
        Both found = pairs[places[0]];
        for (size_t row = 1; row < count; ++row) {
            Both other = pairs[places[row]], lead = GREATEST ? other - found : found - other;
            found = lead + Both{lead[1], lead[0]} > 0 ? other : found;
        }
        Split result;
        *reinterpret_cast<Both*>(&result) = found;
        return result;
    }
};

// Each error is taken twice as large as it can be, which also covers the roundings in the radii.
template <>
struct Means<Ball> {
    using Value = Ball;
    using Stored = double;
    static constexpr size_t NUMBERS_AN_EDGE = 1, NUMBERS_A_GAIN = 2;

    static double distance(Ball value, Ball other) { return std::abs(value.centre - other.centre); }
    static double size(Ball value) { return std::abs(value.centre); }
    static void divide(double* weights, size_t length) { Means<double>::divide(weights, length); }

    // The radius allows for the rounding of the weights too. A mean of equal centres has none.
    [[gnu::always_inline]] static Ball of(const Ball* values, const uint32_t* targets, const double* weights,
                                          size_t length, double) {
        double sum = 0, sizes = 0, radius = 0, widest = 0, least = INFINITY, most = -INFINITY;
        for (size_t edge = 0; edge < length; ++edge) {
            const Ball value = values[targets[edge]];
            sum += weights[edge] * value.centre;
            sizes += weights[edge] * std::abs(value.centre);
            radius += weights[edge] * value.radius;
            widest = std::max(widest, value.radius);
            least = std::min(least, value.centre);
            most = std::max(most, value.centre);
        }
        if (least == most) return {least, std::min(std::max(radius, LEAST_MEAN), widest)};
        return {sum, std::max(radius + sizes * (2 * length + 4) * 0x1p-52, LEAST_MEAN)};
    }

    [[gnu::always_inline]] static Ball plus(Ball value, const double* gain) {
        const double sum = value.centre + gain[0];
        return {sum, value.radius + gain[1] + std::abs(sum) * 0x1p-52};
    }

    // A worse row counts only as far as its ball reaches past the best centre.
    template <bool GREATEST>
    [[gnu::always_inline]] static Ball best(const Ball* values, const uint32_t* places, size_t count) {
        Ball found{values[places[0]].centre, 0};
        for (size_t row = 1; row < count; ++row) {
            const double centre = values[places[row]].centre;
            found.centre = GREATEST ? std::max(found.centre, centre) : std::min(found.centre, centre);
        }
        for (size_t row = 0; row < count; ++row)
            found.radius = std::max(found.radius, values[places[row]].radius - distance(values[places[row]], found));
        return found;
    }
};

}  // namespace sgps
