// The number types that kernels are instantiated for, beside double.
//
// Erasure only adds, multiplies and divides non-negative numbers. It never subtracts, so floating-point results keep
// their relative accuracy (Grassmann, Taksar and Heyman, 1985).
#pragma once

#include <Python.h>

#include <algorithm>
#include <cfenv>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <stdexcept>
#include <utility>

#include "sgps_storm/base/heartbeat.hpp"

namespace sgps {

// A double with an exponent of its own, for products of probabilities that a double would round to 0.
struct Wide {
    double mantissa = 0;  // 0, or in [1/2, 1)
    int64_t exponent = 0;

    Wide() = default;
    explicit Wide(double value, int64_t scale = 0) {
        int shift;
        mantissa = std::frexp(value, &shift);
        exponent = scale + shift;
    }
    double scaled(int64_t scale) const {
        return std::ldexp(mantissa, int(std::clamp<int64_t>(exponent - scale, -2200, 2200)));
    }
    friend Wide operator*(Wide a, Wide b) { return near_one(a.mantissa * b.mantissa, a.exponent + b.exponent); }
    friend Wide operator/(Wide a, Wide b) { return near_one(a.mantissa / b.mantissa, a.exponent - b.exponent); }
    friend Wide operator+(Wide a, Wide b) {
        if (a.mantissa == 0 || b.mantissa == 0) return a.mantissa == 0 ? b : a;
        if (a.exponent < b.exponent) std::swap(a, b);
        // A term that is smaller by more than 2^-64 changes no bit of the sum.
        uint64_t bits = uint64_t(1023 - std::min<int64_t>(a.exponent - b.exponent, 64)) << 52;
        double factor;
        std::memcpy(&factor, &bits, sizeof bits);
        return near_one(a.mantissa + b.mantissa * factor, a.exponent);
    }

  private:
    // For 0 or a value in [1/4, 2), and far quicker than frexp.
    static Wide near_one(double value, int64_t scale) {
        static constexpr double FACTORS[] = {2, 1, 0.5};
        int shift = (value >= 0.5) + (value >= 1);
        Wide wide;
        wide.mantissa = value * FACTORS[shift];
        wide.exponent = value == 0 ? 0 : scale + shift - 1;
        return wide;
    }
};

// A reference to a Python rational, laid out like an element of a numpy object array. A null reference is 0.
// It needs the GIL, and throws if Python raises.
class Exact {
    PyObject* object = nullptr;

    static Exact owning(PyObject* result) {
        Exact exact;
        exact.object = result;
        // One operation on large rationals can take as long as a whole stretch between two polls.
        if (!result || PyErr_CheckSignals() != 0) throw Stopped();
        return exact;
    }

  public:
    Exact() = default;
    Exact(const Exact& other) : object(other.object) { Py_XINCREF(object); }
    Exact(Exact&& other) noexcept : object(std::exchange(other.object, nullptr)) {}
    Exact& operator=(Exact other) noexcept {
        std::swap(object, other.object);
        return *this;
    }
    ~Exact() { Py_XDECREF(object); }

    static Exact of(long value) {
        static PyObject* rational = nullptr;
        if (!rational) {
            Exact module = owning(PyImport_ImportModule("gmpy2"));
            Exact type = owning(PyObject_GetAttrString(module.object, "mpq"));
            rational = std::exchange(type.object, nullptr);
        }
        return owning(PyObject_CallFunction(rational, "l", value));
    }
    // The same number as a real object, fit to be stored in a numpy array.
    Exact boxed() const { return object ? *this : of(0); }
    bool is_zero() const { return !object || PyObject_Not(object); }
    bool equals(const Exact& other) const {
        return PyObject_RichCompareBool(boxed().object, other.boxed().object, Py_EQ) == 1;
    }
    friend Exact operator+(const Exact& a, const Exact& b) {
        if (!a.object || !b.object) return a.object ? a : b;
        return owning(PyNumber_Add(a.object, b.object));
    }
    friend Exact operator-(const Exact& a, const Exact& b) {
        return b.object ? owning(PyNumber_Subtract(a.boxed().object, b.object)) : a;
    }
    friend bool operator<(const Exact& a, const Exact& b) {
        return PyObject_RichCompareBool(a.boxed().object, b.boxed().object, Py_LT) == 1;
    }
    friend double to_double(const Exact& x) {
        double value = PyFloat_AsDouble(x.boxed().object);
        if (PyErr_Occurred()) throw Stopped();
        return value;
    }
    friend Exact operator*(const Exact& a, const Exact& b) {
        return a.object && b.object ? owning(PyNumber_Multiply(a.object, b.object)) : Exact();
    }
    friend Exact operator/(const Exact& a, const Exact& b) {
        return a.object ? owning(PyNumber_TrueDivide(a.object, b.boxed().object)) : Exact();
    }
};

inline bool is_zero(double x) { return x == 0; }
inline bool is_zero(const Wide& x) { return x.mantissa == 0; }
inline bool is_zero(const Exact& x) { return x.is_zero(); }
inline double to_double(double x) { return x; }
inline bool is_equal(double a, double b) { return a == b; }
inline bool is_equal(const Exact& a, const Exact& b) { return a.equals(b); }

// A stored number, or 0 or 1, in the type that the null pointer points to.
inline double like(const double*, double x) { return x; }
inline Wide like(const Wide*, double x) { return Wide(x); }
inline Exact like(const Exact*, double x) { return x == 0 ? Exact() : Exact::of(long(x)); }
inline Exact like(const Exact*, const Exact& x) { return x; }

template <class T, class Stored>
T as(const Stored& x) {
    return like(static_cast<const T*>(nullptr), x);
}

// A result in the type in which arrays store it.
inline double storable(double x) { return x; }
inline double storable(const Wide& x) { return x.scaled(0); }
inline Exact storable(const Exact& x) { return x.boxed(); }

// For a probability known to lie strictly between 0 and 1: keeps rounding from making it look certain.
inline double strictly_inside(double x) {
    return std::clamp(x, std::numeric_limits<double>::denorm_min(), 1 - std::numeric_limits<double>::epsilon() / 2);
}
inline Exact strictly_inside(const Exact& x) { return x; }

// Whether a double is too close to underflow to be trusted as the probability of an edge.
inline bool is_fragile(double x) { return x < 1e-290; }
inline bool is_fragile(const Exact&) { return false; }

inline void forget_underflow() { std::feclearexcept(FE_UNDERFLOW); }
inline bool underflowed() { return std::fetestexcept(FE_UNDERFLOW); }

}  // namespace sgps
