// Exact evaluation in Python, for the values that the kernel's own numbers cannot tell. It remembers them.
#pragma once

#include <map>
#include <mutex>
#include <optional>
#include <vector>

#include "sgps_storm/base/heartbeat.hpp"

namespace sgps {

union Scalar {
    int64_t integer;
    double real;
};

// Thrown in a helper thread, which must not call Python. The first thread then does that work itself.
struct NeedsPython {};

class ExactFallback {
    static constexpr size_t MOST_KEPT = 1 << 20;
    std::map<std::vector<int64_t>, Scalar> known;
    std::mutex mutex;

  public:
    // Takes an expression and the variables as bytes. Gives its value, or None if it has none. The owner keeps it
    // alive.
    PyObject* function = nullptr;

    // `key` has the expression and the bits that it reads. `variables` gives the values of all.
    template <class Variables>
    std::optional<Scalar> value(const std::vector<int64_t>& key, bool is_real, Variables variables) {
        if (std::lock_guard lock(mutex); known.count(key)) return known[key];
        if (!PyGILState_Check()) throw NeedsPython();
        const std::vector<int64_t> values = variables();
        PyObject* answer =
            PyObject_CallFunction(function, "Ly#", (long long)key[0], values.data(), Py_ssize_t(8 * values.size()));
        if (!answer) throw Stopped();
        std::optional<Scalar> found;
        if (answer != Py_None && is_real) found.emplace().real = PyFloat_AsDouble(answer);
        if (answer != Py_None && !is_real) found.emplace().integer = PyLong_AsLongLong(answer);
        Py_DECREF(answer);
        if (PyErr_Occurred()) throw Stopped();
        std::lock_guard lock(mutex);
        if (known.size() == MOST_KEPT) known.clear();
        if (found) known[key] = *found;
        return found;
    }
};

}  // namespace sgps
