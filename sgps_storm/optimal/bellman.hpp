// The Bellman equations of one component, and Gauss-Seidel passes over them.
#pragma once

#include "sgps_storm/linear/system.hpp"

namespace sgps {

template <class T>
T magnitude(const T& x) {
    return x < T{} ? T{} - x : x;
}

// What passes work on. A state changes its row for one that is better by more than `margin(state, value)`.
template <class T, class Margin>
struct Iterate {
    uint32_t* picks;
    const T* earned;  // By each row
    T* x;
    bool greatest;
    bool updates;  // Whether the values change too
    Margin margin;
};

// What a pass has done.
struct Pass {
    size_t changes = 0;  // Of rows
    double excess = 0;   // The largest change of a value, in margins
};

// State s has the rows choices[s] to choices[s + 1] of `rows`. A row has no self-loop and is divided by its sum.
// Its value is its gain plus the mean value of its targets, in which an exit counts as 0.
template <class T>
struct Bellman {
    static constexpr bool DOUBLES = std::is_same_v<T, double>;

    Array<uint32_t> choices;
    System<T> rows;
    Array<T> gains;
    bool maximise;
    Array<uint8_t> pinned;  // The states that passes leave as they are. It is empty if there are none
    Heartbeat heart;

    size_t size() const { return choices.size() - 1; }
    size_t first_edge(size_t state) const { return rows.offsets[choices[state]]; }
    bool is_pinned(size_t state) const { return !pinned.empty() && pinned[state]; }
    static T whole(double count) { return as<T>(count); }

    template <class Each>
    void for_rows(Each each) {
        for (size_t state = 0; state < size(); ++state) {
            for (uint32_t row = choices[state]; row < choices[state + 1]; ++row) each(state, row);
            heart.beat(DOUBLES ? 16 : 1600);
        }
    }

    [[gnu::always_inline]] T value_of(size_t row, const T* earned, const T* x) const {
        const uint32_t* target = rows.targets.data() + rows.offsets[row];
        const T* weight = rows.weights_of(row);
        size_t length = rows.length(row);
        T sum = earned[row];
        if constexpr (DOUBLES) {
            // Most rows are short, and a loop would cost more than their arithmetic.
            if (length == 1) return sum + weight[0] * x[target[0]];
            if (length == 2) return (sum + weight[0] * x[target[0]]) + weight[1] * x[target[1]];
            if (length == 3)
                return (sum + weight[0] * x[target[0]]) + (weight[1] * x[target[1]] + weight[2] * x[target[2]]);
        }
        for (size_t edge = 0; edge < length; ++edge) sum = sum + weight[edge] * x[target[edge]];
        return sum;
    }

    // What `row` adds to x[state] if it earns `gain`, and a bound on the rounding of that. It sums differences of
    // neighbours, which are small and mostly exact, and so does not need the row to sum to 1.
    template <class S>
    [[gnu::always_inline]] std::pair<S, S> advantage(size_t state, size_t row, const T& gain, const Array<T>& x,
                                                     const T& unit) const {
        S own = x[state], leaving = S(rows.exits[row]) * own, sum = S(gain) - leaving,
          extent = magnitude(S(gain)) + magnitude(leaving);
        for (size_t edge = rows.offsets[row]; edge < rows.offsets[row + 1]; ++edge) {
            S term = S(rows.weights[edge]) * (S(x[rows.targets[edge]]) - own);
            sum = sum + term;
            extent = extent + magnitude(term);
        }
        return {sum, extent * (unit * whole(uint32_t(rows.length(row)) + 5))};
    }

    // One pass over the states from `begin` to `end`.
    template <class Margin>
    Pass pass(size_t begin, size_t end, bool backwards, const Iterate<T, Margin>& iterate) {
        return iterate.greatest ? pass_towards<true>(begin, end, backwards, iterate)
                                : pass_towards<false>(begin, end, backwards, iterate);
    }

    template <bool GREATEST, class Margin>
    Pass pass_towards(size_t begin, size_t end, bool backwards, const Iterate<T, Margin>& iterate) {
        auto [picks, earned, x, _, updates, margin] = iterate;
        Pass done;
        for (size_t step = begin; step < end; ++step) {
            size_t state = backwards ? begin + end - 1 - step : step;
            if (is_pinned(state)) continue;
            uint32_t own = picks[state], pick = own;
            T value = value_of(own, earned, x), allowance = margin(state, value);
            if (uint32_t row = choices[state], last = choices[state + 1]; last - row > 1) {
                T best = value;
                // The other rows, without a branch that could be mispredicted.
                for (; row + 1 < last; ++row) {
                    uint32_t candidate = row + (row >= own);
                    T other = value_of(candidate, earned, x);
                    bool is_better = GREATEST ? best < other : other < best;
                    pick = is_better ? candidate : pick;
                    best = is_better ? other : best;
                }
                if (GREATEST ? value + allowance < best : best < value - allowance) value = best;
                else pick = own;
            }
            done.changes += pick != own;
            picks[state] = pick;
            if constexpr (DOUBLES) {
                double change = std::abs(value - x[state]);
                if (change > done.excess * allowance) done.excess = change / allowance;
            } else {
                heart.beat(400);
            }
            if (DOUBLES || updates) x[state] = value;
        }
        heart.beat(first_edge(end) - first_edge(begin));
        return done;
    }

    // The same for a policy that stays as it is.
    template <class Margin>
    void follow(size_t begin, size_t end, bool backwards, const Iterate<T, Margin>& iterate) {
        for (size_t step = begin; step < end; ++step) {
            size_t state = backwards ? begin + end - 1 - step : step;
            if (!is_pinned(state)) iterate.x[state] = value_of(iterate.picks[state], iterate.earned, iterate.x);
        }
        heart.beat(end - begin);
    }

    // The greatest or least gain of a row for each unit of its exit, which bounds all values. Returns false for none.
    bool find_extreme(bool greatest, T& extreme) const {
        bool has_one = false;
        for (size_t row = 0; row < rows.size(); ++row) {
            if (is_zero(rows.exits[row])) {
                if (greatest && !is_zero(gains[row])) return false;
                continue;
            }
            T ratio = gains[row] / rows.exits[row];
            if (!has_one || (greatest ? extreme < ratio : ratio < extreme)) extreme = ratio;
            has_one = true;
        }
        if constexpr (DOUBLES) return has_one && std::isfinite(extreme);
        return has_one;
    }
};

}  // namespace sgps
