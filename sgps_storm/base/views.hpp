// Arrays that kernels and numpy share without copies.
#pragma once

#include <Python.h>

#include <cassert>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string>
#include <vector>

#include "sgps_storm/base/array.hpp"
#include "sgps_storm/base/constants.hpp"

namespace sgps {

class Exact;

// How numpy names a type of the kernels, and the format characters of the buffers that hold it.
struct Dtype {
    const char *name, *formats;

    // Whether a buffer's format is one item of this type, in the machine's byte order.
    bool admits(const char* format) const {
        if (*format == '@' || *format == '=' || *format == '^' || *format == (PY_LITTLE_ENDIAN ? '<' : '>')) ++format;
        return format[0] && !format[1] && std::strchr(formats, format[0]);
    }
};

// Bytes stand for masks too. A kernel writes only 0 and 1 into those.
inline Dtype dtype_of(const uint8_t*) { return {"uint8", "B?"}; }
inline Dtype dtype_of(const uint32_t*) { return {"uint32", "IL"}; }
inline Dtype dtype_of(const uint64_t*) { return {"uint64", "LQ"}; }
inline Dtype dtype_of(const int64_t*) { return {"int64", "lq"}; }
inline Dtype dtype_of(const float*) { return {"float32", "f"}; }
inline Dtype dtype_of(const double*) { return {"float64", "d"}; }
inline Dtype dtype_of(const long double*) { return {"longdouble", "g"}; }
inline Dtype dtype_of(const Exact*) { return {"object", "O"}; }

// A one-dimensional array of the caller's, with any stride. The caller keeps it alive. None is empty.
// Unlike a typed memoryview, it can hold every number type of the kernels. An array of another type is refused.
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
        if (PyObject_GetBuffer(array, &buffer, PyBUF_STRIDES | PyBUF_FORMAT) != 0) throw Stopped();
        const Dtype dtype = dtype_of(static_cast<const T*>(nullptr));
        bool fits = buffer.ndim == 1 && buffer.itemsize == sizeof(T) && dtype.admits(buffer.format);
        if (fits) {
            start = static_cast<char*>(buffer.buf);
            stride = buffer.strides[0];
            count = buffer.shape[0];
        }
        PyBuffer_Release(&buffer);
        if (!fits) throw std::invalid_argument(std::string("a kernel needs a one-dimensional array of ") + dtype.name);
    }
    T& operator[](size_t index) const {
        assert(index < count);
        return *reinterpret_cast<T*>(start + Py_ssize_t(index) * stride);
    }
    // Starts loading an item into the cache. `index` may be the end.
    void prefetch(size_t index) const { __builtin_prefetch(start + Py_ssize_t(index) * stride); }
    size_t size() const { return count; }
    // Only of a contiguous array.
    T* data() const {
        assert(count < 2 || stride == sizeof(T));
        return reinterpret_cast<T*>(start);
    }
};

// A Python object's attribute, which the object keeps alive.
inline PyObject* attribute(PyObject* object, const char* name) {
    PyObject* found = PyObject_GetAttrString(object, name);
    if (!found) throw Stopped();
    Py_DECREF(found);
    return found;
}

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
                                           Py_ssize_t(kept->size()), dtype_of(kept->data()).name);
    Py_DECREF(module);
    return result;
}

// The compressed rows of a `Matrix` of sgps_storm.base.arrays, without its weights.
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
    // Prefetches the edges of the states that follow `states[index]`, for a pass that takes states in no order.
    template <class States>
    void prefetch(const States& states, size_t index) const {
        if (index + 24 >= states.size()) return;
        if (choices.size()) choices.prefetch(states[index + 24]);
        offsets.prefetch(first_row(states[index + 16]));
        targets.prefetch(first_edge(states[index + 8]));
    }
    // Add this to an edge of `row` to get the place of its weight.
    size_t weight_shift(size_t row) const { return origins.size() ? origin_offsets[origins[row]] - offsets[row] : 0; }
};

}  // namespace sgps
