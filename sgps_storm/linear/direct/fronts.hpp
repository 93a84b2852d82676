// The multifrontal method (Duff and Reid, 1983): erases states in the order of a plan, on small dense matrices.
#pragma once

#include "sgps_storm/linear/direct/dense.hpp"
#include "sgps_storm/linear/direct/dissection.hpp"

namespace sgps {

// The part of the LU factors that the multifrontal method finds.
template <class T>
class FrontFactors {
    Array<T> local;
    Heartbeat heart;

    // Calls `each(row, factors of that row, states)` on a copy of the front's part of `x`, which is then written back.
    template <class Each>
    void substitute(T* x, bool erasing, Each each) {
        for (size_t step = 0; step < plan.fronts.size(); ++step) {
            const Front& front = plan.fronts[erasing ? plan.fronts.size() - 1 - step : step];
            const uint32_t* states = plan.states.data() + front.first;
            const T* stored = entries.data() + front.stored;
            local.resize(front.size);
            for (size_t row = 0; row < front.size; ++row) local[row] = x[states[row]];
            for (size_t turn = 0; turn < front.size; ++turn) {
                size_t row = erasing ? turn : front.size - 1 - turn, full = std::min<size_t>(row, front.pivots);
                each(front, row, stored + full * front.size + (row - full) * front.pivots, local.data());
            }
            for (size_t row = 0; row < front.size; ++row) x[states[row]] = local[row];
            heart.beat(size_t(front.size) * front.pivots);
        }
    }

    static T dot(const T* weights, const T* values, size_t first, size_t last) {
        T even{}, odd{};
        for (; first + 1 < last; first += 2) {
            even = even + weights[first] * values[first];
            odd = odd + weights[first + 1] * values[first + 1];
        }
        return first < last ? even + odd + weights[first] * values[first] : even + odd;
    }

    static void push(const T* weights, T value, T* values, size_t first, size_t last) {
        for (; first < last; ++first) values[first] = values[first] + weights[first] * value;
    }

  public:
    Plan plan;
    Array<T> entries;  // For each front: its pivots' rows, then the others' weights into the pivots
    bool is_complete = false;

    // Forward and back substitution, in place.
    void solve(T* x, bool transposed) {
        assert(is_complete);
        if (transposed) {
            substitute(x, true, [](const Front& front, size_t row, const T* weights, T* values) {
                if (row < front.pivots) push(weights, values[row], values, row + 1, front.size);
            });
            substitute(x, false, [](const Front& front, size_t row, const T* weights, T* values) {
                if (row < front.pivots) values[row] = values[row] / weights[row];
                push(weights, values[row], values, 0, std::min<size_t>(row, front.pivots));
            });
            return;
        }
        substitute(x, true, [](const Front& front, size_t row, const T* weights, T* values) {
            values[row] = values[row] + dot(weights, values, 0, std::min<size_t>(row, front.pivots));
            if (row < front.pivots) values[row] = values[row] / weights[row];
        });
        substitute(x, false, [](const Front& front, size_t row, const T* weights, T* values) {
            if (row < front.pivots) values[row] = values[row] + dot(weights, values, row + 1, front.size);
        });
    }
};

template <class T>
class Fronts {
    static constexpr double SHARED_OPERATIONS = 2e6;  // Less work than this is not worth a second thread

    struct Entry {
        uint64_t edge;
        uint32_t source;
    };
    struct Workspace {  // What one thread works on
        Array<T> matrix;
        Array<uint32_t> places, columns;
        Heartbeat heart;
    };
    std::vector<Array<T>> updates;  // The edges that a front leaves among its neighbours, until its parent's turn
    Array<uint32_t> spans;          // The fronts in each front's subtree, itself included
    Array<uint64_t> ends;
    Array<Entry> entries;
    std::vector<Workspace> spaces;

    // An edge enters the first front that erases one of its two states.
    void sort_edges(const System<T>& system) {
        auto for_edges = [&](auto each) {
            for (uint32_t state = 0; state < system.size(); ++state)
                for (size_t edge = system.offsets[state]; edge < system.offsets[state + 1]; ++edge)
                    each(std::max(factors.plan.owners[state], factors.plan.owners[system.targets[edge]]),
                         Entry{edge, state});
        };
        ends.assign(factors.plan.fronts.size() + 2, 0);
        entries.resize_raw(system.targets.size());
        for_edges([&](size_t front, Entry) { ++ends[front + 2]; });
        std::partial_sum(ends.begin(), ends.end(), ends.begin());
        for_edges([&](size_t front, Entry entry) { entries[ends[front + 1]++] = entry; });
    }

    // Adds the edges that a child has left to the matrix of its parent.
    void absorb(Dense<T> matrix, size_t child, Workspace& space) {
        const Front& front = factors.plan.fronts[child];
        size_t rest = front.size - front.pivots;
        space.columns.assign(rest + 1, matrix.size);
        for (size_t index = 0; index < rest; ++index)
            space.columns[index] = space.places[factors.plan.states[front.first + front.pivots + index]];
        assert(updates[child].size() == rest * (rest + 1));
        const T* from = updates[child].data();
        for (size_t row = 0; row < rest; ++row) {
            T* to = matrix.row(space.columns[row]);
            for (uint32_t column : space.columns) to[column] = to[column] + *from++;
        }
        updates[child] = {};
    }

    void erase_front(const System<T>& system, size_t index, Workspace& space, Team& team) {
        const Front& front = factors.plan.fronts[index];
        const uint32_t* states = factors.plan.states.data() + front.first;
        space.matrix.assign(front.size * Dense<T>::stride_for(front.size), T());
        space.places.resize(system.size());
        Dense<T> matrix{space.matrix.data(), front.size, Dense<T>::stride_for(front.size)};
        for (size_t row = 0; row < front.size; ++row) space.places[states[row]] = row;
        for (size_t row = 0; row < front.pivots; ++row) matrix.row(row)[front.size] = system.exits[states[row]];
        for (size_t item = ends[index]; item < ends[index + 1]; ++item) {
            T& entry = matrix.row(space.places[entries[item].source])[space.places[system.targets[entries[item].edge]]];
            entry = entry + system.weights[entries[item].edge];
        }
        for (size_t child = index + 1; child < index + spans[index]; child += spans[child])
            absorb(matrix, child, space);
        erase_pivots(matrix, front.pivots, team, space.heart);
        T* stored = factors.entries.data() + front.stored;
        updates[index].reserve(size_t(front.size - front.pivots) * (front.size - front.pivots + 1));
        for (size_t row = 0; row < front.size; ++row) {
            const T* from = matrix.row(row);
            stored = std::copy_n(from, row < front.pivots ? front.size : front.pivots, stored);
            if (row >= front.pivots) updates[index].append(from + front.pivots, from + front.size + 1);
        }
    }

  public:
    FrontFactors<T> factors;

    // Small subtrees go to a thread each. The fronts above them are large, and the threads share each one's rows.
    void factor(const System<T>& system, Team& team) {
        assert(factors.plan.is_complete && factors.plan.owners.size() == system.size());
        size_t count = factors.plan.fronts.size();
        sort_edges(system);
        factors.entries.resize_raw(factors.plan.entries);
        updates.assign(count, {});
        spaces.resize(std::max(spaces.size(), team.size()));
        spans.assign(count, 1);
        std::vector<double> below(count);
        for (size_t index = count; index--;) {
            below[index] += factors.plan.fronts[index].operations();
            if (uint32_t parent = factors.plan.fronts[index].parent; parent != NONE) {
                spans[parent] += spans[index];
                below[parent] += below[index];
            }
        }
        double small = std::max(factors.plan.operations / (16 * team.size()), SHARED_OPERATIONS);
        std::vector<size_t> subtrees, above;
        for (size_t index = 0; index<count; index += below[index]> small ? 1 : spans[index])
            (below[index] > small ? above : subtrees).push_back(index);
        std::sort(subtrees.begin(), subtrees.end(), [&](size_t a, size_t b) { return below[a] > below[b]; });
        team.run(subtrees.size(), [&](size_t task, size_t member) {
            Team alone;
            for (size_t index = subtrees[task] + spans[subtrees[task]]; index-- > subtrees[task];)
                erase_front(system, index, spaces[member], alone);
        });
        for (size_t step = above.size(); step--;) erase_front(system, above[step], spaces[0], team);
        factors.is_complete = true;
    }
};

}  // namespace sgps
