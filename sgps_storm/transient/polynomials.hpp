// Polynomials on [0, 1], by their coefficients in Legendre's basis, and the derivative with which relaxation works.
#pragma once

#include <cmath>

#include "sgps_storm/base/team.hpp"

namespace sgps {

constexpr size_t POLYNOMIAL_TERMS = 16;

struct Polynomial {
    static constexpr size_t TERMS = POLYNOMIAL_TERMS, QUADS = TERMS / 4;
    double terms[TERMS] = {};

    double& operator[](size_t term) { return terms[term]; }
    double operator[](size_t term) const { return terms[term]; }
    Quad* quads() { return reinterpret_cast<Quad*>(terms); }
    const Quad* quads() const { return reinterpret_cast<const Quad*>(terms); }

    [[gnu::always_inline]] void add(double factor, const Polynomial& other) {
        for (size_t quad = 0; quad < QUADS; ++quad) quads()[quad] += factor * other.quads()[quad];
    }

    // The sum of the sizes of the coefficients, which the polynomial's size never exceeds.
    [[gnu::always_inline]] double norm() const {
        Quad sum = {};
        for (size_t quad = 0; quad < QUADS; ++quad) sum += quads()[quad] < 0 ? -quads()[quad] : quads()[quad];
        return (sum[0] + sum[1]) + (sum[2] + sum[3]);
    }
};

// Galerkin's derivative D p is p' + p(0) d, where d is the projection of a unit impulse at 0. Row k is that of term k.
struct Derivative {
    static constexpr size_t TERMS = POLYNOMIAL_TERMS;
    Polynomial impulse, rows[TERMS];

    constexpr Derivative() {
        for (size_t term = 0; term < TERMS; ++term) {
            const double size = 2 * term + 1;
            impulse.terms[term] = term % 2 ? -size : size;
            for (size_t row = 0; row < TERMS; ++row)
                rows[row].terms[term] = term < row || (row + term) % 2 == 0 ? size : -size;
        }
    }
};
inline constexpr Derivative DERIVATIVE;

// Solves D p + exit p = inflow. The inverse of D is tridiagonal, and no pivot is below 1.
class Decay {
    static constexpr size_t TERMS = POLYNOMIAL_TERMS;
    static constexpr double share(size_t term) { return 0.5 / (2 * term + 1); }
    Polynomial inverses;

  public:
    Decay() = default;
    explicit Decay(double exit) {
        double carried = 0;
        for (size_t term = 0; term < TERMS; ++term) {
            inverses[term] = 1 / (1 + exit * share(term) * (carried + (term == 0 || term + 1 == TERMS)));
            carried = exit * share(term) * inverses[term];
        }
    }
    bool is_known() const { return inverses[0] != 0; }

    [[gnu::always_inline]] Polynomial solved(double exit, const Polynomial& inflow) const {
        Polynomial found;
        found[0] = inflow[0] * share(0) - inflow[1] * share(1);
#pragma GCC unroll 16
        for (size_t term = 1; term < TERMS; ++term) {
            const double later = term + 1 < TERMS ? -inflow[term + 1] * share(term + 1) : inflow[term] * share(term);
            found[term] = inflow[term - 1] * share(term - 1) + later -
                          exit * share(term - 1) * inverses[term - 1] * found[term - 1];
        }
        found[TERMS - 1] *= inverses[TERMS - 1];
#pragma GCC unroll 16
        for (size_t term = TERMS - 1; term > 0; --term)
            found[term - 1] =
                found[term - 1] * inverses[term - 1] + exit * share(term) * inverses[term - 1] * found[term];
        return found;
    }
};

}  // namespace sgps
