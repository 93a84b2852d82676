// Exact evaluation in Python, for the values that the kernel's own numbers cannot tell, and a memory of costly values.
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

    // A key has the expression and the bits that it reads.
    std::optional<Scalar> remembered(const std::vector<int64_t>& key) {
        std::lock_guard lock(mutex);
        auto found = known.find(key);
        return found == known.end() ? std::nullopt : std::optional(found->second);
    }
    void remember(const std::vector<int64_t>& key, Scalar value) {
        std::lock_guard lock(mutex);
        if (known.size() == MOST_KEPT) known.clear();
        known[key] = value;
    }

    std::optional<Scalar> value(uint32_t expression, bool is_real, const std::vector<int64_t>& values) const {
        if (!PyGILState_Check()) throw NeedsPython();
        PyObject* answer =
            PyObject_CallFunction(function, "Ly#", (long long)expression, values.data(), Py_ssize_t(8 * values.size()));
        if (!answer) throw Stopped();
        std::optional<Scalar> found;
        if (answer != Py_None && is_real) found.emplace().real = PyFloat_AsDouble(answer);
        if (answer != Py_None && !is_real) found.emplace().integer = PyLong_AsLongLong(answer);
        Py_DECREF(answer);
        if (PyErr_Occurred()) throw Stopped();
        return found;
    }
};

}  // namespace sgps
