// The kernels' growing array. Unlike std::vector it grows without a copy, and asks for huge pages as numpy does.
// Page faults otherwise cost more than the kernels' work.
#pragma once

#include <sys/mman.h>

#include <algorithm>
#include <cassert>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <new>
#include <utility>

#include "sgps_storm/base/heartbeat.hpp"

namespace sgps {

// A block of memory that may move when it grows: from malloc while it is small, and then mapped in huge pages.
class Allocation {
    static constexpr size_t HUGE_PAGE = size_t(1) << 21;
    static constexpr size_t CHECKED = size_t(1) << 25;  // From so many bytes on, growth is checked against the memory

    static void* map_aligned(size_t bytes) {
        void* found = mmap(nullptr, bytes + HUGE_PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (found == MAP_FAILED) throw std::bad_alloc();
        size_t before = -reinterpret_cast<uintptr_t>(found) % HUGE_PAGE;
        char* start = static_cast<char*>(found) + before;
        if (before) munmap(found, before);
        munmap(start + bytes, HUGE_PAGE - before);
        return start;
    }

    void release() {
        if (bytes < HUGE_PAGE) std::free(start);
        else munmap(start, bytes);
    }

  public:
    void* start = nullptr;
    size_t bytes = 0;

    Allocation() = default;
    Allocation(const Allocation&) = delete;
    ~Allocation() { release(); }

    // `needed` of the new bytes are about to be written. The others cost no memory until they are.
    [[gnu::noinline]] void grow(size_t wanted, size_t needed) {
        if (wanted < HUGE_PAGE) {
            void* moved = std::realloc(start, wanted);
            if (!moved) throw std::bad_alloc();
            start = moved;
            bytes = wanted;
            return;
        }
        // This lets sgps_storm.base.memory refuse a block that would get the process killed.
        if (needed >= CHECKED && PyGILState_Check())
            call_python("sgps_storm.base.memory", "require", "ns", Py_ssize_t(needed), "this work");
        wanted += -wanted % HUGE_PAGE;
        void* larger = map_aligned(wanted);
        if (bytes < HUGE_PAGE || mremap(start, bytes, wanted, MREMAP_MAYMOVE | MREMAP_FIXED, larger) == MAP_FAILED) {
            if (bytes >= HUGE_PAGE) {
                munmap(larger, wanted);
                larger = map_aligned(wanted);
            }
            madvise(larger, wanted, MADV_HUGEPAGE);
            if (bytes) std::memcpy(larger, start, bytes);
            release();
        }
        start = larger;
        bytes = wanted;
    }
};

// Items are moved as bytes, so none may point into itself.
template <class T>
class Array {
    Allocation block;
    T *last = nullptr, *limit = nullptr;

    [[gnu::noinline]] void grow(size_t capacity, size_t needed) {
        size_t count = size();
        block.grow(capacity * sizeof(T), (needed - count) * sizeof(T));
        last = data() + count;
        limit = data() + block.bytes / sizeof(T);
    }

  public:
    Array() = default;
    explicit Array(size_t count, const T& value = T()) { assign(count, value); }
    Array(const Array& other) { append(other.begin(), other.end()); }
    Array(Array&& other) noexcept { swap(other); }
    Array& operator=(Array other) noexcept {
        swap(other);
        return *this;
    }
    ~Array() { clear(); }

    T* data() const { return static_cast<T*>(block.start); }
    T* begin() const { return data(); }
    T* end() const { return last; }
    T& back() const {
        assert(!empty());
        return last[-1];
    }
    T& operator[](size_t index) const {
        assert(index < size());
        return data()[index];
    }
    // The address of an item, or of the end. Unlike `&array[index]`, it needs no item there.
    T* from(size_t index) const {
        assert(index <= size());
        return data() + index;
    }
    size_t size() const { return last - data(); }
    bool empty() const { return last == data(); }

    void swap(Array& other) noexcept {
        std::swap(block.start, other.block.start);
        std::swap(block.bytes, other.block.bytes);
        std::swap(last, other.last);
        std::swap(limit, other.limit);
    }
    void reserve(size_t count) {
        if (count > size_t(limit - data())) grow(count, size());
    }
    // Appends `count` items, which stay uninitialised if they are plain numbers. Returns the first.
    [[gnu::always_inline]] T* extend(size_t count) {
        if (__builtin_expect(count > size_t(limit - last), 0))
            grow(std::max(size() + count, 2 * size() + 8), size() + count);
        std::uninitialized_default_construct_n(last, count);
        return std::exchange(last, last + count);
    }
    [[gnu::always_inline]] void push_back(T item) { *extend(1) = std::move(item); }
    void append(const T* first, const T* stop) { std::copy(first, stop, extend(stop - first)); }
    void pop_back() { truncate(size() - 1); }
    void truncate(size_t count) {
        assert(count <= size());
        std::destroy(data() + count, last);
        last = data() + count;
    }
    void clear() { truncate(0); }
    void resize(size_t count, const T& value = T()) {
        if (count <= size()) return truncate(count);
        size_t more = count - size();
        std::fill_n(extend(more), more, value);
    }
    // Discards the contents and initialises nothing, for an array that is about to be filled.
    void resize_raw(size_t count) {
        clear();
        extend(count);
    }
    void assign(size_t count, const T& value) {
        clear();
        resize(count, value);
    }
};

}  // namespace sgps
