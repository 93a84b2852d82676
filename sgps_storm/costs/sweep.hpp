// Solves the equations of a level whose free edges form no cycle, in one pass over the states that may have changed.
#pragma once

#include "sgps_storm/base/numbers.hpp"
#include "sgps_storm/base/team.hpp"
#include "sgps_storm/linear/stepping/means.hpp"

namespace sgps {

// `Means` for a type of number, with the type in which arrays store it.
template <class T>
struct LevelNumbers : Means<T> {
    using Stored = double;
    using Value = typename Means<T>::Value;

    static Value value(double stored) { return Value(T(stored)); }
    static double stored(Value value) { return double(T(value)); }
    static bool same(const Value& one, const Value& other) { return !std::memcmp(&one, &other, sizeof one); }
};

template <>
struct LevelNumbers<Exact> {
    using Stored = Exact;
    using Value = Exact;
    static constexpr size_t NUMBERS_AN_EDGE = 1;

    static Exact value(const Exact& stored) { return stored; }
    static Exact stored(const Exact& value) { return value.boxed(); }
    static bool same(const Exact& one, const Exact& other) { return one.equals(other); }
    static Exact plus(const Exact& value, const Exact* gain) { return value + *gain; }

    static void divide(Exact* weights, size_t length) {
        Exact total;
        for (size_t edge = 0; edge < length; ++edge) total = total + weights[edge];
        for (size_t edge = 0; edge < length; ++edge) weights[edge] = weights[edge] / total;
    }

    // Long floats come as `Exact` too, and must not round a mean of equal values.
    static Exact of(const Exact* values, const uint32_t* targets, const Exact* weights, size_t length, double) {
        const Exact& first = values[targets[0]];
        if (std::all_of(targets + 1, targets + length, [&](uint32_t each) { return same(values[each], first); }))
            return first;
        Exact sum;
        for (size_t edge = 0; edge < length; ++edge) sum = sum + weights[edge] * values[targets[edge]];
        return sum;
    }

    template <bool GREATEST>
    static Exact best(const Exact* values, const uint32_t* places, size_t) {
        const Exact &one = values[places[0]], &other = values[places[1]];
        return (one < other) == GREATEST ? other : one;
    }
};

template <class T>
class Sweep {
    using Numbers = LevelNumbers<T>;
    using Stored = typename Numbers::Stored;
    using Value = typename Numbers::Value;

    bool maximise, qualitative;
    double ceiling;
    // A node is a state's place in `states`, which is an order in which each comes after its successors.
    Array<uint32_t> states, targets, readers, picks;
    Array<uint64_t> first_rows, first_edges, first_readers, stale;
    Array<Stored> weights, gains;
    bool is_dense = true;  // Whether so much changes that it is quicker not to note what

    [[gnu::always_inline]] Value mean(const Value* values, size_t row) const {
        const size_t first = first_edges[row], length = first_edges[row + 1] - first;
        Value found = length == 1 ? values[targets[first]]
                                  : Numbers::of(values, &targets[first], &weights[first * Numbers::NUMBERS_AN_EDGE],
                                                length, ceiling);
        return gains.empty() ? found : Numbers::plus(found, &gains[row]);
    }

    [[gnu::always_inline]] Value optimum(const Value* values, size_t node) const {
        static constexpr uint32_t BOTH[] = {0, 1};
        Value pair[2] = {mean(values, first_rows[node])};
        for (size_t row = first_rows[node] + 1; row < first_rows[node + 1]; ++row) {
            pair[1] = mean(values, row);
            pair[0] =
                maximise ? Numbers::template best<true>(pair, BOTH, 2) : Numbers::template best<false>(pair, BOTH, 2);
        }
        if constexpr (std::is_same_v<T, double>)
            if (qualitative && pair[0] != 0 && pair[0] != 1) return 0.5;
        return pair[0];
    }

    // A state keeps its row for as long as that is optimal.
    [[gnu::noinline]] void pick(const Value* values, size_t node, const Value& best) {
        const size_t first = first_rows[node];
        if (first_rows[node + 1] == first + 1 || Numbers::same(mean(values, first + picks[node]), best)) return;
        for (picks[node] = 0; !Numbers::same(mean(values, first + picks[node]), best);) ++picks[node];
        switches.push_back(states[node]);
        switches.push_back(picks[node]);
    }

    // A self-loop is divided out. Returns the most roundings between the row's value and the known ones.
    double add_row(const Graph& graph, View<Stored> given, View<Stored> earned, uint32_t state, size_t row,
                   const Array<double>& depths) {
        const size_t first = targets.size();
        Stored leaving = Stored();
        double deepest = 0;
        for (size_t edge = graph.offsets[row]; edge < graph.offsets[row + 1]; ++edge) {
            if (graph.targets[edge] == state) continue;
            targets.push_back(graph.targets[edge]);
            weights.push_back(given[edge]);
            if (earned.size()) leaving = leaving + given[edge];
            deepest = std::max(deepest, depths[graph.targets[edge]]);
        }
        const size_t length = targets.size() - first;
        assert(length > 0);
        weights.resize(targets.size() * Numbers::NUMBERS_AN_EDGE);
        if (length > 1) Numbers::divide(&weights[first * Numbers::NUMBERS_AN_EDGE], length);
        if (earned.size()) gains.push_back(earned[row] / leaving);
        first_edges.push_back(targets.size());
        return deepest + (length > 1 ? length + 2 : 0) + bool(earned.size());
    }

    void find_readers(size_t count) {
        auto each_edge = [&](auto take) {
            for (size_t node = 0; node < states.size(); ++node)
                for (size_t edge = first_edges[first_rows[node]]; edge < first_edges[first_rows[node + 1]]; ++edge)
                    take(node, targets[edge]);
        };
        first_readers.assign(count + 2, 0);
        each_edge([&](size_t, size_t target) { ++first_readers[target + 2]; });
        for (size_t place = 1; place < first_readers.size(); ++place) first_readers[place] += first_readers[place - 1];
        readers.resize_raw(targets.size());
        each_edge([&](size_t node, size_t target) { readers[first_readers[target + 1]++] = node; });
    }

  public:
    double depth = 0;          // The most roundings that a level adds to a value
    Array<uint32_t> switches;  // Pairs of a state and the number of the row that it has come to pick

    // `equations` are the `LevelEquations` of equations.py.
    Sweep(PyObject* equations, View<uint32_t> order)
        : maximise(PyObject_IsTrue(attribute(equations, "maximise"))),
          qualitative(PyObject_IsTrue(attribute(equations, "qualitative"))),
          ceiling(attribute(equations, "gains") == Py_None ? LAST_PROBABILITY : INFINITY),
          first_rows(1),
          first_edges(1),
          stale((order.size() + 63) / 64) {
        PyObject* matrix = attribute(equations, "matrix");
        const Graph graph(matrix);
        const View<Stored> given(attribute(matrix, "weights")), earned(attribute(equations, "gains"));
        Array<double> depths(graph.size());
        Heartbeat heart;
        for (size_t node = 0; node < order.size(); ++node) {
            const uint32_t state = order[node];
            for (size_t row = graph.first_row(state); row < graph.first_row(state + 1); ++row)
                depths[state] = std::max(depths[state], add_row(graph, given, earned, state, row, depths));
            depth = std::max(depth, depths[state]);
            states.push_back(state);
            first_rows.push_back(first_edges.size() - 1);
            heart.beat(16);
        }
        find_readers(graph.size());
    }

    // From now on it notes its `switches`. Each state begins with its first row.
    void note_picks() {
        assert(!qualitative);
        picks.assign(states.size(), 0);
    }

    // Notes that a value has changed.
    [[gnu::always_inline]] void touch(size_t place) {
        if (is_dense) return;
        for (size_t at = first_readers[place]; at < first_readers[place + 1]; ++at)
            stale[readers[at] / 64] |= uint64_t(1) << readers[at] % 64;
    }

    // Calls `changed(state)` after it has written a new value. Returns its work.
    template <class Changed>
    SGPS_VECTORISED size_t run(Value* values, Changed changed) {
        size_t changes = 0, work = stale.size();
        auto update = [&](size_t node) __attribute__((always_inline)) {
            Value found = optimum(values, node);
            const uint32_t state = states[node];
            work += 4;
            if (!picks.empty()) pick(values, node, found);
            if (Numbers::same(found, values[state])) return;
            values[state] = std::move(found);
            ++changes;
            touch(state);
            changed(state);
        };
        for (size_t word = 0; word < stale.size(); ++word) {
            if (is_dense) stale[word] = ~uint64_t(0) >> (64 - std::min<size_t>(states.size() - 64 * word, 64));
            while (const uint64_t bits = stale[word]) {
                stale[word] = bits & (bits - 1);
                update(64 * word + __builtin_ctzll(bits));
            }
        }
        is_dense = 3 * changes > states.size() && !std::is_same_v<T, Exact>;
        return work;
    }
};

}  // namespace sgps
