// Value iteration for a given number of steps, on a chain or an MDP.
//
// The matrix is first laid out for that. In each block of states, rows of one length come together, and then states
// with one number of rows, so no branch depends on a row. A row with one edge and no gain is just its target.
#pragma once

#include <cassert>

#include "sgps_storm/base/team.hpp"
#include "sgps_storm/linear/stepping/means.hpp"

namespace sgps {

// The least number of steps from a root to each state, through `active` ones. It is NONE from `most` on.
inline Array<uint32_t> depths_from(PyObject* matrix, View<uint8_t> active, View<uint32_t> roots, uint32_t most) {
    const Graph graph(matrix);
    Array<uint32_t> depths(graph.size(), NONE), queue;
    auto enter = [&](uint32_t state, uint32_t depth) {
        if (depths[state] != NONE || !active[state]) return;
        depths[state] = depth;
        queue.push_back(state);
    };
    for (size_t place = 0; place < roots.size(); ++place) enter(roots[place], 0);
    Heartbeat heart;
    for (size_t next = 0; next < queue.size() && depths[queue[next]] + 1 < most; ++next) {
        const size_t state = queue[next], first = graph.first_edge(state), last = graph.first_edge(state + 1);
        for (size_t edge = first; edge < last; ++edge) enter(graph.targets[edge], depths[state] + 1);
        heart.beat(last - first);
    }
    return depths;
}

// The current choice of each state, as in picks.py, and its changes. Without `current`, no choices are followed.
struct Picks {
    View<uint32_t> current;
    double slack = 0;  // The relative loss at which a choice is kept
    Array<uint32_t> states, choices;
    Array<uint64_t> steps;
};

template <class T>
class Stepper {
    using Value = typename Means<T>::Value;
    using Stored = typename Means<T>::Stored;
    static constexpr size_t EDGES_A_BLOCK = 4096, LONGEST_GROUPED = 16, GAIN = Means<T>::NUMBERS_A_GAIN;

    // An item is a place to write and `length` places to read. An INNER one is written past the states' old values.
    enum Kind : uint8_t { INNER_MEAN, INNER_MEAN_AND_GAIN, MEAN, MEAN_AND_GAIN, BEST, KINDS };
    struct Group {
        Kind kind;
        uint32_t length, count;
    };
    struct Block {
        size_t group, place, number, source;  // The first of each
    };
    struct Pending {
        Array<uint32_t> places, lengths;
        Array<double> numbers;
    };

    const size_t states;
    const int sign;
    const double ceiling;
    size_t shift = 0, slots;  // A block has 2^shift states. There is a slot for each state and each inner mean
    Array<Block> blocks;
    Array<Group> groups;
    Array<uint32_t> places, sources;  // The latter are the blocks that a block reads, and itself
    Array<double> numbers;
    Array<uint32_t> block_depths;  // The least of its states'

    using Lists = Pending[KINDS][LONGEST_GROUPED + 1];

    static uint32_t* add_item(Lists& lists, Kind kind, size_t length, uint32_t place) {
        assert(length > 0);
        Pending& list = lists[kind][std::min(length, LONGEST_GROUPED)];
        list.lengths.push_back(length);
        list.places.push_back(place);
        return list.places.extend(length);
    }

    static void add_mean(Lists& lists, const Graph& graph, View<double> weights, size_t row, const double* gain,
                         Kind plain, uint32_t place) {
        size_t first = graph.offsets[row], length = graph.offsets[row + 1] - first;
        Kind kind = Kind(plain + bool(gain));
        uint32_t* targets = add_item(lists, kind, length, place);
        for (size_t edge = 0; edge < length; ++edge) targets[edge] = graph.targets[first + edge];
        Array<double>& own = lists[kind][std::min(length, LONGEST_GROUPED)].numbers;
        if (length > 1) {
            double* copied = own.extend(length * Means<T>::NUMBERS_AN_EDGE);
            for (size_t edge = 0; edge < length; ++edge) copied[edge] = weights[first + edge];
            Means<T>::divide(copied, length);
        }
        if (gain) own.append(gain, gain + GAIN);
    }

    void add_state(Lists& lists, const Graph& graph, View<double> weights, View<double> gains, uint32_t state) {
        size_t first = graph.first_row(state), count = graph.first_row(state + 1) - first;
        // Null for a gain of 0, which for a ball is one without a radius.
        auto gain = [&](size_t row) {
            return gains.size() && gains[(row + 1) * GAIN - 1] != 0 ? &gains[row * GAIN] : nullptr;
        };
        if (count == 1) return add_mean(lists, graph, weights, first, gain(first), MEAN, state);
        uint32_t* rows = add_item(lists, BEST, count, state);
        for (size_t row = first; row < first + count; ++row) {
            if (graph.offsets[row + 1] == graph.offsets[row] + 1 && !gain(row))
                *rows++ = graph.targets[graph.offsets[row]];
            else add_mean(lists, graph, weights, row, gain(row), INNER_MEAN, *rows++ = slots++);
        }
        if (slots > NONE) throw std::bad_alloc();
    }

    void end_block(Lists& lists) {
        for (size_t kind = 0; kind < KINDS; ++kind) {
            for (Pending& list : lists[kind]) {
                for (size_t item = 0; item < list.lengths.size(); ++item) {
                    if (!item || list.lengths[item] != groups.back().length)
                        groups.push_back({Kind(kind), list.lengths[item], 0});
                    ++groups.back().count;
                }
                places.append(list.places.begin(), list.places.end());
                numbers.append(list.numbers.begin(), list.numbers.end());
                list.places.clear();
                list.lengths.clear();
                list.numbers.clear();
            }
        }
        blocks.push_back({groups.size(), places.size(), numbers.size(), sources.size()});
    }

    // Each takes the items of a group, whose length is LENGTH unless that is 0. This one returns where its numbers end.
    template <size_t LENGTH, bool GAINS>
    SGPS_VECTORISED const double* find_means(Group group, const uint32_t* place, const double* number,
                                             const Value* from, Value* to) const {
        const size_t length = LENGTH ? LENGTH : group.length;
        const double most = ceiling;
        for (size_t left = group.count; left--; place += length + 1) {
            Value mean = LENGTH == 1 ? from[place[1]] : Means<T>::of(from, place + 1, number, length, most);
            if (LENGTH != 1) number += length * Means<T>::NUMBERS_AN_EDGE;
            to[*place] = GAINS ? Means<T>::plus(mean, number) : mean;
            if (GAINS) number += GAIN;
        }
        return number;
    }

    template <size_t LENGTH, bool GREATEST>
    SGPS_VECTORISED static void find_best(Group group, const uint32_t* place, const Value* from, Value* to) {
        const size_t length = LENGTH ? LENGTH : group.length;
        for (size_t left = group.count; left--; place += length + 1)
            to[*place] = Means<T>::template best<GREATEST>(from, place + 1, length);
    }

    template <size_t LENGTH>
    const double* take_group(Group group, const uint32_t* place, const double* number, Value* from, Value* to) const {
        if (group.kind == BEST) {
            if (sign > 0) find_best<LENGTH, true>(group, place, from, to);
            else find_best<LENGTH, false>(group, place, from, to);
            return number;
        }
        if (group.kind < MEAN) to = from;
        return group.kind % 2 ? find_means<LENGTH, true>(group, place, number, from, to)
                              : find_means<LENGTH, false>(group, place, number, from, to);
    }

    // Returns whether a value has changed.
    bool step(size_t block, Value* from, Value* to) const {
        const uint32_t* place = places.data() + blocks[block].place;
        const double* number = numbers.data() + blocks[block].number;
        for (size_t index = blocks[block].group; index < blocks[block + 1].group; ++index) {
            Group group = groups[index];
            switch (group.length) {
                case 1: number = take_group<1>(group, place, number, from, to); break;
                case 2: number = take_group<2>(group, place, number, from, to); break;
                case 3: number = take_group<3>(group, place, number, from, to); break;
                case 4: number = take_group<4>(group, place, number, from, to); break;
                default: number = take_group<0>(group, place, number, from, to);
            }
            place += size_t(group.count) * (group.length + 1);
        }
        size_t first = block << shift;
        return std::memcmp(from + first, to + first, (std::min(states, (block + 1) << shift) - first) * sizeof(Value));
    }

    // Whether a row's value is worse than the best by more than rounding. A probability of 1 has no rounding.
    bool falls_short(Value value, Value best, double slack) const {
        const double size = Means<T>::size(best);
        const bool is_sure = ceiling < 1 && std::max(size, Means<T>::size(value)) == 1;
        return Means<T>::distance(value, best) > (is_sure ? 0 : slack * size);
    }

    // Updates the choices of a block after its step, which has left the values of its rows in `from`.
    void pick(size_t block, const Value* from, const Value* to, uint64_t done, Picks& picks) const {
        const uint32_t* place = places.data() + blocks[block].place;
        for (size_t index = blocks[block].group; index < blocks[block + 1].group; ++index) {
            const Group group = groups[index];
            const uint32_t* end = place + size_t(group.count) * (group.length + 1);
            for (; group.kind == BEST && place < end; place += group.length + 1) {
                const uint32_t state = *place, *rows = place + 1, *last = rows + group.length;
                auto is_worse = [&](uint32_t row) { return falls_short(from[row], to[state], picks.slack); };
                auto loss = [&](uint32_t row) { return Means<T>::distance(from[row], to[state]); };
                uint32_t& choice = picks.current[state];
                if (!(choice == NONE ? std::any_of(rows, last, is_worse) : is_worse(rows[choice]))) continue;
                choice = std::min_element(rows, last, [&](uint32_t a, uint32_t b) { return loss(a) < loss(b); }) - rows;
                picks.states.push_back(state);
                picks.choices.push_back(choice);
                picks.steps.push_back(done);
            }
            place = end;
        }
    }

  public:
    // The arguments are those of `Stepper` in _steps.pyi.
    Stepper(PyObject* matrix, View<uint8_t> active, View<double> gains, int sign, bool probabilities,
            View<uint32_t> depths)
        : states(active.size()), sign(sign), ceiling(probabilities ? LAST_PROBABILITY : INFINITY), slots(states) {
        const Graph graph(matrix);
        const View<double> weights(attribute(matrix, "weights"));
        assert(states == graph.size() && graph.targets.size() &&
               (!gains.size() || gains.size() == graph.rows() * GAIN));
        while (graph.targets.size() << shift < EDGES_A_BLOCK * states) ++shift;
        const size_t count = ((states - 1) >> shift) + 1;
        Lists lists;
        Heartbeat heart;
        Array<uint32_t> read_by(count, NONE);
        blocks.push_back({});
        block_depths.assign(count, depths.size() ? NONE : 0);
        places.reserve(graph.targets.size() + graph.rows());
        numbers.reserve(graph.targets.size());
        for (size_t block = 0; block < count; ++block) {
            auto note = [&](size_t source) {
                if (std::exchange(read_by[source], block) != block) sources.push_back(source);
            };
            for (size_t state = block << shift, end = std::min(states, (block + 1) << shift); state < end; ++state) {
                if (!active[state]) continue;
                add_state(lists, graph, weights, gains, state);
                if (depths.size()) block_depths[block] = std::min(block_depths[block], depths[state]);
                note(block);
                for (size_t edge = graph.first_edge(state), last = graph.first_edge(state + 1); edge < last; ++edge)
                    note(graph.targets[edge] >> shift);
            }
            end_block(lists);
            heart.beat(4 * EDGES_A_BLOCK);
        }
    }

    // A block is left out if the last step has changed none of its sources, since it would get the same bits again.
    // So is one that is deeper than the steps left; only the values at depth 0 are then right.
    // `trace` gets the values of the `watched` states after each step, as far as it has room.
    void advance(View<Stored> stored, uint64_t steps, size_t threads, View<uint32_t> watched, View<Stored> stored_trace,
                 Picks& picks) const {
        assert(stored.size() * sizeof(Stored) == states * sizeof(T));
        T *values = reinterpret_cast<T*>(stored.data()), *trace = reinterpret_cast<T*>(stored_trace.data());
        const size_t room = stored_trace.size() * sizeof(Stored) / sizeof(T);
        Array<Value> from, to;
        from.resize_raw(slots);
        to.resize_raw(slots);
        for (size_t state = 0; state < states; ++state) from[state] = to[state] = Value(values[state]);
        Array<uint8_t> changed(blocks.size() - 1, true);
        Array<uint32_t> due;
        Team team(threads);
        Heartbeat heart;
        size_t traced = 0;
        auto record = [&](const Array<Value>& latest) {
            for (size_t place = 0; place < watched.size(); ++place) trace[traced++] = T(latest[watched[place]]);
        };
        assert(!room || (watched.size() && room % watched.size() == 0));
        for (uint64_t done = 0; done < steps; ++done, from.swap(to)) {
            due.clear();
            for (size_t block = 0; block < changed.size(); ++block) {
                if (block_depths[block] >= steps - done) continue;
                const uint32_t *first = sources.data() + blocks[block].source,
                               *last = sources.data() + blocks[block + 1].source;
                if (std::any_of(first, last, [&](uint32_t source) { return changed[source]; })) due.push_back(block);
            }
            if (due.empty()) break;
            std::fill(changed.begin(), changed.end(), false);
            team.run(due.size(),
                     [&](size_t task, size_t) { changed[due[task]] = step(due[task], from.data(), to.data()); });
            for (size_t task = 0; picks.current.size() && task < due.size(); ++task)
                pick(due[task], from.data(), to.data(), done + 1, picks);
            heart.beat(changed.size() + std::min(places.size(), due.size() * EDGES_A_BLOCK));
            if (traced < room) record(to);
        }
        while (traced < room) record(from);
        for (size_t state = 0; state < states; ++state) values[state] = T(from[state]);
    }
};

}  // namespace sgps
