// Rows that change while states are erased, and the parts of a wide number.
#pragma once

#include <algorithm>
#include <cassert>
#include <vector>

#include "sgps_storm/base/numbers.hpp"

namespace sgps {

inline double mantissa_of(const Wide& x) { return x.mantissa; }
inline int64_t exponent_of(const Wide& x) { return x.exponent; }

// Each row is sorted by target, and has a target at most once.
template <class T>
class SparseRows {
    struct Entry {
        uint32_t target;
        T weight;
    };
    using Row = std::vector<Entry>;
    std::vector<Row> rows;
    Row merged;

    static typename Row::iterator place(Row& row, uint32_t target) {
        return std::partition_point(row.begin(), row.end(), [=](const Entry& entry) { return entry.target < target; });
    }

  public:
    std::vector<uint32_t> gained;  // The targets that the last `add_row` was the first to bring

    void resize(size_t count) { rows.resize(count); }
    size_t size(uint32_t state) const { return rows[state].size(); }
    uint32_t target(uint32_t state, size_t index) const { return rows[state][index].target; }
    T weight(uint32_t state, size_t index) const { return rows[state][index].weight; }
    void release(uint32_t state) { Row().swap(rows[state]); }

    void add(uint32_t state, uint32_t target, const T& weight) {
        Row& row = rows[state];
        auto found = place(row, target);
        if (found != row.end() && found->target == target) found->weight = found->weight + weight;
        else row.insert(found, Entry{target, weight});
    }

    // Removes an entry and returns its weight, which is 0 if there is none.
    T take(uint32_t state, uint32_t target) {
        Row& row = rows[state];
        auto found = place(row, target);
        if (found == row.end() || found->target != target) return T();
        T weight = found->weight;
        row.erase(found);
        return weight;
    }

    // Adds `factor` times the row of `other` to that of `state`.
    void add_row(uint32_t state, uint32_t other, const T& factor) {
        assert(state != other);
        Row& row = rows[state];
        auto own = row.begin();
        merged.clear();
        gained.clear();
        for (const Entry& entry : rows[other]) {
            while (own != row.end() && own->target < entry.target) merged.push_back(std::move(*own++));
            T weight = factor * entry.weight;
            if (own != row.end() && own->target == entry.target) weight = weight + (own++)->weight;
            else gained.push_back(entry.target);
            merged.push_back(Entry{entry.target, std::move(weight)});
        }
        merged.insert(merged.end(), own, row.end());
        row = merged;
    }

    void divide_by_sum(uint32_t state) {
        T sum = T();
        for (const Entry& entry : rows[state]) sum = sum + entry.weight;
        for (Entry& entry : rows[state]) entry.weight = entry.weight / sum;
    }
};

}  // namespace sgps
