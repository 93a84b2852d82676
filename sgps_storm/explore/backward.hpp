// Explores an MDP slice by slice, keeps nothing but its edges, and then finds the values from the last slice back.
//
// A slice is as in slices.hpp. The values of an MDP cannot be carried forwards, so the edges must stay. But states are
// told apart only within a slice, whose table stays in the cache, and an edge takes 8 bytes and a state none.
#pragma once

#include <map>

#include "sgps_storm/explore/search.hpp"

namespace sgps {

// The rows of all states, one entry after another.
struct CompactRows {
    // An entry with one of these targets is no edge, but a reward or all that a decided state has.
    enum : uint32_t { STATE_REWARD = MAX_STATES, ACTION_REWARD, IS_REJECTED, IS_ACCEPTED };
    static constexpr uint32_t ENDS_ROW = 1, ENDS_STATE = 2, FLAG_BITS = 2;

    struct Entry {
        uint32_t target, code;  // The code has the place of a number, above the flags
    };
    struct Slice {
        size_t first_state, first_entry;
    };
    Array<Entry> entries;
    Array<double> numbers;
    Array<Slice> slices;  // One more marks the end

    size_t states() const { return slices.back().first_state; }
    double number(Entry entry) const { return numbers[entry.code >> FLAG_BITS]; }
};

template <size_t WIDTH>
class SlicedSearch {
    static constexpr size_t AHEAD = 16, RECENT_BITS = 12;

    struct Arrivals {  // The edges into a later slice, which still lack their targets
        struct Edge {
            uint32_t hash, entry;
        };
        Array<Word> states;
        Array<Edge> edges;
    };
    CompactRows& rows;
    const PackedProgram& program;
    Doubles doubles;
    BreadthFirstSearch<WIDTH, Doubles> search;
    std::map<int64_t, Arrivals> later;
    Arrivals spare;
    int64_t current = 0;
    size_t first_state = 0;
    uint32_t recent[1 << RECENT_BITS] = {};  // Places of numbers. One that is forgotten here is stored again
    bool is_usable = true;

    [[gnu::always_inline]] uint32_t code_of(double number) {
        uint64_t bits;
        std::memcpy(&bits, &number, sizeof bits);
        uint32_t& place = recent[bits * 0x9E3779B97F4A7C15 >> (64 - RECENT_BITS)];
        if (rows.numbers[place] != number) {
            place = rows.numbers.size();
            rows.numbers.push_back(number);
        }
        return place << CompactRows::FLAG_BITS;
    }

    Arrivals& arrivals_at(int64_t measure) {
        is_usable &= measure > current;
        auto [place, is_new] = later.try_emplace(measure);
        if (is_new) std::swap(place->second, spare);
        return place->second;
    }

    void take(const Batch<double>& batch) {
        StateSet<WIDTH>& set = search.set;
        const size_t words = set.words(), edges = batch.weights.size(), start = rows.entries.size();
        const size_t most = edges + batch.lengths.size() + batch.notes.size();
        const bool has_rewards = !program.state_rewards.empty();
        if (start + most >= NONE || first_state + set.size() + edges >= MAX_STATES ||
            (rows.numbers.size() + most) >> (32 - CompactRows::FLAG_BITS))
            throw TooMany();
        CompactRows::Entry* next = rows.entries.extend(most);
        Arrivals* arrivals = nullptr;
        int64_t their_measure = current;
        for (size_t state = 0, row = 0, edge = 0; state < batch.notes.size(); ++state) {
            if (const uint32_t verdict = batch.notes[state] & (REJECTED | ACCEPTED)) {
                *next++ = {verdict == ACCEPTED ? CompactRows::IS_ACCEPTED : CompactRows::IS_REJECTED,
                           CompactRows::ENDS_ROW | CompactRows::ENDS_STATE};
                edge += batch.lengths[row++];
                continue;
            }
            if (has_rewards && batch.state_rewards[state])
                *next++ = {CompactRows::STATE_REWARD, code_of(batch.state_rewards[state])};
            for (const size_t last_row = row + batch.choices[state]; row < last_row; ++row) {
                if (has_rewards && batch.action_rewards[row])
                    *next++ = {CompactRows::ACTION_REWARD, code_of(batch.action_rewards[row])};
                for (const size_t last = edge + batch.lengths[row]; edge < last; ++edge, ++next) {
                    const Word* successor = &batch.successors[edge * words];
                    next->code = code_of(batch.weights[edge]);
                    if (batch.measures[edge] == current) {
                        set.prefetch(batch.hashes[std::min(edge + AHEAD, edges - 1)]);
                        next->target = first_state + set.number(successor, batch.hashes[edge]);
                        continue;
                    }
                    if (batch.measures[edge] != their_measure)
                        arrivals = &arrivals_at(their_measure = batch.measures[edge]);
                    set.copy(successor, arrivals->states.extend(words));
                    arrivals->edges.push_back({batch.hashes[edge], uint32_t(next - rows.entries.data())});
                }
                next[-1].code |= CompactRows::ENDS_ROW;
            }
            next[-1].code |= CompactRows::ENDS_STATE;
        }
        rows.entries.truncate(next - rows.entries.data());
    }

    // Numbers the states at which edges have arrived in the next slice.
    void enter_slice() {
        StateSet<WIDTH>& set = search.set;
        auto node = later.extract(later.begin());
        Arrivals& arrivals = node.mapped();
        current = node.key();
        const size_t count = arrivals.edges.size();
        if (first_state + count >= MAX_STATES) throw TooMany();
        search.restart(std::min(count, set.size()));
        Heartbeat heart;
        for (size_t at = 0; at < count; ++at) {
            const auto [hash, entry] = arrivals.edges[at];
            set.prefetch(arrivals.edges[std::min(at + AHEAD, count - 1)].hash);
            rows.entries[entry].target = first_state + set.number(&arrivals.states[at * set.words()], hash);
            if (at % 512 == 511) search.offer();
            heart.beat(4);
        }
        arrivals.states.clear();
        arrivals.edges.clear();
        spare = std::move(arrivals);
    }

  public:
    SlicedSearch(CompactRows& rows, const PackedProgram& program, StateCounter& counter, size_t threads)
        : rows(rows), program(program), search(program, doubles, counter, threads, false) {}

    // Returns false if a step has lowered the measure.
    bool run(const Word* initial) {
        assert(program.has_choices && program.state_rewards.size() <= 1 && rows.entries.empty());
        rows.numbers.push_back(1);
        program.measure.of(initial, 1, search.set.words(), &current);
        search.set.number(initial);
        search.with_helpers([&] {
            for (;; enter_slice()) {
                rows.slices.push_back({first_state, rows.entries.size()});
                search.run([&](const Batch<double>& batch) { take(batch); });
                first_state += search.set.size();
                if (later.empty() || !is_usable) break;
            }
        });
        rows.slices.push_back({first_state, rows.entries.size()});
        return is_usable;
    }
};

inline bool explore_in_slices(CompactRows& rows, const PackedProgram& program, const Word* initial,
                              StateCounter& counter, size_t threads) {
    if (program.all.words == 1) return std::make_unique<SlicedSearch<1>>(rows, program, counter, threads)->run(initial);
    return std::make_unique<SlicedSearch<0>>(rows, program, counter, threads)->run(initial);
}

// Backward induction, for rows whose only cycles are loops. Nothing is subtracted.
// A probability is 0 or 1, and a reward 0 or infinite, just if the graph makes it so.
class Induction {
    using Entry = CompactRows::Entry;
    static constexpr double SMALLEST = 1e-250, LARGEST = 1e250;  // Between these, the range of doubles costs nothing
    static constexpr float UNSEEN = -1, PENDING = -2;

    const CompactRows& rows;
    const bool maximises, is_reward;
    Array<double> values;
    size_t first = 0;        // The first state of the current slice. The next three are for its states
    Array<uint32_t> starts;  // Their first entries
    Array<float> errors;     // What they add to the relative error of later slices
    Array<std::pair<uint32_t, uint32_t>> path;  // A state, and the entry that the search has come to
    Heartbeat heart;

    // Returns false if doubles or the signs of rewards may spoil the value. All successors have theirs.
    bool settle(uint32_t state) {
        const Entry* entry = rows.entries.from(starts[state - first]);
        const double missed = is_reward ? INFINITY : 0;
        if (entry->target >= CompactRows::IS_REJECTED) {
            values[state] = entry->target == CompactRows::IS_REJECTED ? missed : !is_reward;
            errors[state - first] = 0;
            return true;
        }
        const double own = entry->target == CompactRows::STATE_REWARD ? rows.number(*entry++) : 0;
        double best = maximises ? 0 : INFINITY;
        float inherited = 0;
        size_t length = 0;
        bool is_safe = own >= 0;
        do {
            const double earned = entry->target == CompactRows::ACTION_REWARD ? rows.number(*entry++) : 0;
            double sum = own + earned, total = 0, least = INFINITY, most = 0;
            do {
                ++length;
                if (entry->target == state) continue;
                const double weight = rows.number(*entry), value = values[entry->target];
                sum += weight * value;
                total += weight;
                least = std::min(least, value);
                most = std::max(most, value);
                if (entry->target - first < errors.size())
                    inherited = std::max(inherited, errors[entry->target - first]);
            } while (!(entry++->code & CompactRows::ENDS_ROW));
            double value = total ? sum / total : missed;
            const bool is_decided = !total || most == INFINITY || !(most || own || earned);
            is_safe &= earned >= 0 && (is_decided || (sum > SMALLEST && value > SMALLEST && value < LARGEST));
            if (!is_reward && total) value = least == 1 ? 1 : std::min(value, 1 - 0x1p-53);
            best = maximises ? std::max(best, value) : std::min(best, value);
        } while (!(entry[-1].code & CompactRows::ENDS_STATE));
        values[state] = best;
        errors[state - first] = (inherited + float(STEP_ERROR) * (2 + length)) * (1 + 0x1p-22f);
        heart.beat(2 * length);
        return is_safe;
    }

    // Settles a state after those of its slice that it can reach. Returns false also at a cycle.
    bool settle_from(uint32_t root) {
        for (uint32_t state = root, at = starts[root - first];;) {
            errors[state - first] = PENDING;
            const uint32_t end = starts[state - first + 1];
            auto is_open = [&](uint32_t target) {
                return target != state && target - first < errors.size() && errors[target - first] < 0;
            };
            while (at < end && !is_open(rows.entries[at].target)) ++at;
            if (at < end) {
                path.push_back({state, at});
                state = rows.entries[at].target;
                if (errors[state - first] == PENDING) return false;
                at = starts[state - first];
                continue;
            }
            if (!settle(state)) return false;
            if (path.empty()) return true;
            std::tie(state, at) = path.back();
            path.pop_back();
        }
    }

  public:
    double error = 0;  // Relative

    Induction(const CompactRows& rows, bool maximises, bool is_reward)
        : rows(rows), maximises(maximises), is_reward(is_reward) {}

    // The value of the first state, or NaN if this method does not suit the rows.
    double run() {
        values.resize_raw(rows.states());
        for (size_t slice = rows.slices.size() - 1; slice--;) {
            const CompactRows::Slice own = rows.slices[slice], next = rows.slices[slice + 1];
            first = own.first_state;
            errors.assign(next.first_state - first, UNSEEN);
            starts.resize_raw(errors.size() + 1);
            uint32_t* start = starts.data();
            *start++ = own.first_entry;
            for (size_t at = own.first_entry; at < next.first_entry; ++at) {
                *start = at + 1;
                start += rows.entries[at].code / CompactRows::ENDS_STATE & 1;
            }
            for (size_t state = next.first_state; state-- > first;)
                if (errors[state - first] == UNSEEN && !settle_from(state)) return NAN;
            error += *std::max_element(errors.begin(), errors.end());
        }
        return values[0];
    }
};

// The same rows in the form of a model's. A decided state gets a loop.
struct UnpackedRows {
    Array<uint64_t> offsets = Array<uint64_t>(1), choices = Array<uint64_t>(1);
    Array<uint32_t> targets;
    Array<double> weights, state_rewards, action_rewards;
    Array<uint8_t> accepted;

    void unpack(const CompactRows& rows, bool has_rewards) {
        Heartbeat heart;
        accepted.assign(rows.states(), false);
        state_rewards.assign(has_rewards * rows.states(), 0);
        double earned = 0;
        for (const CompactRows::Entry entry : rows.entries) {
            const uint32_t state = choices.size() - 1;
            if (entry.target == CompactRows::STATE_REWARD) {
                state_rewards[state] = rows.number(entry);
            } else if (entry.target == CompactRows::ACTION_REWARD) {
                earned = rows.number(entry);
            } else {
                accepted[state] = entry.target == CompactRows::IS_ACCEPTED;
                targets.push_back(entry.target < MAX_STATES ? entry.target : state);
                weights.push_back(rows.number(entry));
            }
            if (entry.code & CompactRows::ENDS_ROW) {
                offsets.push_back(targets.size());
                if (has_rewards) action_rewards.push_back(std::exchange(earned, 0));
            }
            if (entry.code & CompactRows::ENDS_STATE) choices.push_back(offsets.size() - 1);
            heart.beat(2);
        }
    }
};

}  // namespace sgps
