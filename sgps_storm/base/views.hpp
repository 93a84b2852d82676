// Arrays that kernels and numpy share without copies.
#pragma once

#include <Python.h>

#include <cstdint>
#include <stdexcept>
#include <vector>

#include "sgps_storm/base/array.hpp"

namespace sgps {

constexpr uint32_t NONE = UINT32_MAX;  // No state, row or letter

// A one-dimensional array of the caller's, with any stride. The caller keeps it alive. None is empty.
// Unlike a typed memoryview, it can hold every number type of the kernels.
template <class T>
class View {
    char* start = nullptr;
    Py_ssize_t stride = 0;
    size_t count = 0;

  public:
    View() = default;
    explicit View(const Array<T>& items) : start((char*)items.data()), stride(sizeof(T)), count(items.size()) {}
    explicit View(PyObject* array) {
        if (array == Py_None) return;
        Py_buffer buffer;
        if (PyObject_GetBuffer(array, &buffer, PyBUF_STRIDES) != 0) throw std::invalid_argument("not an array");
        bool fits = buffer.ndim == 1 && buffer.itemsize == sizeof(T);
        if (fits) {
            start = static_cast<char*>(buffer.buf);
            stride = buffer.strides[0];
            count = buffer.shape[0];
        }
        PyBuffer_Release(&buffer);
        if (!fits) throw std::invalid_argument("a kernel was given an array of the wrong shape or item size");
    }
    T& operator[](size_t index) const { return *reinterpret_cast<T*>(start + Py_ssize_t(index) * stride); }
    size_t size() const { return count; }
    T* data() const { return reinterpret_cast<T*>(start); }  // Only of an array that is known to have no gaps
};

// A Python object's attribute, which the object keeps alive.
inline PyObject* attribute(PyObject* object, const char* name) {
    PyObject* found = PyObject_GetAttrString(object, name);
    if (!found) throw Stopped();
    Py_DECREF(found);
    return found;
}

inline const char* dtype_of(const uint8_t*) { return "uint8"; }
inline const char* dtype_of(const uint32_t*) { return "uint32"; }
inline const char* dtype_of(const uint64_t*) { return "uint64"; }
inline const char* dtype_of(const int64_t*) { return "int64"; }
inline const char* dtype_of(const float*) { return "float32"; }
inline const char* dtype_of(const double*) { return "float64"; }

// Empties `array` into a numpy array, without a copy.
template <class T>
PyObject* to_numpy(Array<T>& array) {
    using Container = Array<T>;
    PyObject* module = PyImport_ImportModule("sgps_storm.base.arrays");
    if (!module) return nullptr;
    auto* kept = new Container(std::move(array));
    PyObject* owner = PyCapsule_New(kept, nullptr, [](PyObject* capsule) {
        delete static_cast<Container*>(PyCapsule_GetPointer(capsule, nullptr));
    });
    PyObject* result = PyObject_CallMethod(module, "as_array", "NNns", owner, PyLong_FromVoidPtr(kept->data()),
                                           Py_ssize_t(kept->size()), dtype_of(kept->data()));
    Py_DECREF(module);
    return result;
}

// The structure of a `Matrix` of sgps_storm.base.arrays.
struct Graph {
    View<uint64_t> offsets, choices, origin_offsets;
    View<uint32_t> targets, origins;

    Graph() = default;
    explicit Graph(PyObject* matrix)
        : offsets(attribute(matrix, "offsets")),
          choices(attribute(matrix, "choices")),
          origin_offsets(attribute(matrix, "origin_offsets")),
          targets(attribute(matrix, "targets")),
          origins(attribute(matrix, "origins")) {}

    size_t rows() const { return offsets.size() - 1; }
    size_t size() const { return choices.size() ? choices.size() - 1 : rows(); }
    size_t first_row(size_t state) const { return choices.size() ? choices[state] : state; }
    size_t first_edge(size_t state) const { return offsets[first_row(state)]; }
    uint32_t target(size_t edge) const { return targets[edge]; }
    // For a pass over `states` in no order, which has got to `index`. Each step down to the targets misses the cache.
    template <class States>
    void prefetch(const States& states, size_t index) const {
        if (index + 24 >= states.size()) return;
        if (choices.size()) __builtin_prefetch(&choices[states[index + 24]]);
        __builtin_prefetch(&offsets[first_row(states[index + 16])]);
        __builtin_prefetch(&targets[first_edge(states[index + 8])]);
    }
    // Add this to an edge of `row` to get the place of its weight.
    size_t weight_shift(size_t row) const { return origins.size() ? origin_offsets[origins[row]] - offsets[row] : 0; }
};

}  // namespace sgps
