// A part of a model that grows state by state. The states that are found but not expanded are its frontier.
#pragma once

#include "sgps_storm/explore/search.hpp"

namespace sgps {

// The rows of a region, in the order of its states.
struct RegionArrays {
    Array<Word> states;
    Array<uint64_t> offsets, choices;
    Array<uint32_t> targets, notes;
    Array<double> weights, totals, state_rewards, action_rewards;
    Array<uint8_t> frontier;
};

// States are numbered as they are found, and rows as they are expanded. A fault or a limit leaves it as it was.
class Region {
    static constexpr size_t STATES_A_BATCH = 64;
    Doubles doubles;
    StateCounter& counter;
    Expander<0, Doubles> expander;
    Batch<double> batch;
    Array<uint32_t> notes;  // In the order of expansion, as are the totals and the state rewards
    Array<double> totals, state_rewards, action_rewards;
    size_t inner = 0;  // The states that are not on the frontier
    Heartbeat heart;

  public:
    struct Place {
        uint32_t first_row = 0, end_row = 0;
        uint32_t turn = NONE;  // How many states were expanded before it, or NONE on the frontier
    };
    const PackedProgram& program;
    StateSet<0> set;
    Array<uint32_t> roots;  // The number of each initial state
    Array<Place> places;
    Array<uint64_t> offsets;
    Array<uint32_t> targets;
    Array<double> weights;
    size_t closed = 0;

    Region(const PackedProgram& program, StateCounter& counter, View<Word> initial)
        : counter(counter), expander(program, doubles), program(program), set(program.all.words) {
        counter.checkpoint = SIZE_MAX;
        for (size_t at = 0; at < initial.size(); at += set.words()) roots.push_back(set.number(&initial[at]));
        places.resize(set.size());
        offsets.push_back(0);
    }

    size_t size() const { return places.size(); }
    size_t expanded() const { return inner; }
    size_t transitions() const { return targets.size(); }
    bool is_expanded(uint32_t state) const { return places[state].turn != NONE; }
    uint32_t note(uint32_t state) const { return is_expanded(state) ? notes[places[state].turn] : 0; }
    size_t first_edge(uint32_t state) const { return offsets[places[state].first_row]; }
    size_t end_edge(uint32_t state) const { return offsets[places[state].end_row]; }

    // What taking a row earns, by the first reward structure.
    double gain(uint32_t state, uint32_t row) const {
        const size_t count = program.state_rewards.size();
        const double stay = state_rewards[places[state].turn * count];
        return (program.continuous ? stay / totals[places[state].turn] : stay) + action_rewards[row * count];
    }

    // Expands distinct states of the frontier.
    void expand(const uint32_t* states, size_t count) {
        batch.states.clear();
        for (size_t at = 0; at < count; ++at) {
            assert(!is_expanded(states[at]));
            batch.states.append(set[states[at]], set[states[at] + 1]);
        }
        expander.expand(batch);
        const size_t edges = batch.hashes.size();
        if (set.size() + edges > MAX_STATES - 1 || offsets.size() + edges > MAX_STATES) throw TooMany();
        counter.count(batch);
        for (uint32_t hash : batch.hashes) set.prefetch(hash);
        uint32_t* found = targets.extend(edges);
        for (size_t edge = 0; edge < edges; ++edge)
            found[edge] = set.number(&batch.successors[edge * set.words()], batch.hashes[edge]);
        places.resize(set.size());
        uint32_t row = offsets.size() - 1;
        for (size_t at = 0; at < count; ++at) {
            const uint32_t end = row + (program.has_choices ? batch.choices[at] : 1);
            places[states[at]] = {std::exchange(row, end), end, uint32_t(notes.size() + at)};
        }
        inner += count;
        for (uint32_t length : batch.lengths) offsets.push_back(offsets.back() + length);
        notes.append(batch.notes.begin(), batch.notes.end());
        weights.append(batch.weights.begin(), batch.weights.end());
        totals.append(batch.totals.begin(), batch.totals.end());
        state_rewards.append(batch.state_rewards.begin(), batch.state_rewards.end());
        action_rewards.append(batch.action_rewards.begin(), batch.action_rewards.end());
    }

    // Makes a state absorbing, with the verdict that has been proven for all its runs.
    void close(uint32_t state, uint32_t verdict) {
        const uint32_t row = offsets.size() - 1;
        inner += !is_expanded(state);
        ++closed;
        places[state] = {row, row + 1, uint32_t(notes.size())};
        notes.push_back(verdict);
        targets.push_back(state);
        weights.push_back(1);
        offsets.push_back(targets.size());
        if (program.continuous) totals.push_back(1);
        for (auto* each : {&state_rewards, &action_rewards})
            each->resize(each->size() + program.state_rewards.size(), 0);
    }

    // Expands these states and all within `steps` steps of them, breadth first. Returns false if it has stopped before,
    // at `most` transitions in all.
    bool expand_around(View<uint32_t> starts, size_t steps, size_t most) {
        Array<uint32_t> layer, next, chosen;
        Array<uint8_t> seen(size(), 0);
        auto meet = [&](uint32_t state) {
            if (!std::exchange(seen[state], 1)) next.push_back(state);
        };
        for (size_t at = 0; at < starts.size(); ++at) {
            if (starts[at] >= size()) throw std::invalid_argument("no such state has been found");
            meet(starts[at]);
        }
        for (; !next.empty(); --steps) {
            layer.swap(next);
            next.clear();
            for (size_t at = 0; at < layer.size();) {
                // A batch ends at the limit on states, so that all states up to that limit are kept.
                const size_t room = std::clamp<size_t>(counter.limit - expanded(), 1, STATES_A_BATCH);
                for (chosen.clear(); at < layer.size() && chosen.size() < room; ++at)
                    if (!is_expanded(layer[at])) chosen.push_back(layer[at]);
                if (chosen.empty()) break;
                if (transitions() >= most) return false;
                expand(chosen.data(), chosen.size());
            }
            if (!steps) break;
            seen.resize(size(), 0);
            for (uint32_t state : layer) {
                for (size_t edge = first_edge(state); edge < end_edge(state); ++edge) meet(targets[edge]);
                heart.beat(4 + end_edge(state) - first_edge(state), expanded());
            }
        }
        return true;
    }

    // Lists the rows by the numbers of their states. A state of the frontier gets a loop without a reward.
    void write(RegionArrays& out) {
        const size_t rewards = program.state_rewards.size();
        out.states = set.states;
        out.offsets.push_back(0);
        out.choices.push_back(0);
        for (uint32_t state = 0; state < size(); ++state) {
            const auto [first, end, turn] = places[state];
            out.frontier.push_back(turn == NONE);
            out.notes.push_back(note(state));
            if (turn == NONE) {
                out.targets.push_back(state);
                out.weights.push_back(1);
                out.offsets.push_back(out.targets.size());
                if (program.continuous) out.totals.push_back(1);
                for (auto* each : {&out.state_rewards, &out.action_rewards}) each->resize(each->size() + rewards, 0);
            } else {
                for (uint32_t row = first; row < end; ++row)
                    out.offsets.push_back(out.targets.size() + offsets[row + 1] - offsets[first]);
                out.targets.append(targets.from(offsets[first]), targets.from(offsets[end]));
                out.weights.append(weights.from(offsets[first]), weights.from(offsets[end]));
                if (program.continuous) out.totals.push_back(totals[turn]);
                out.state_rewards.append(state_rewards.from(turn * rewards), state_rewards.from((turn + 1) * rewards));
                out.action_rewards.append(action_rewards.from(first * rewards), action_rewards.from(end * rewards));
            }
            if (program.has_choices) out.choices.push_back(out.offsets.size() - 1);
            heart.beat(8 + offsets[end] - offsets[first]);
        }
    }
};

}  // namespace sgps
