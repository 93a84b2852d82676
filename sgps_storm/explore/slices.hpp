// Explores the product of a chain and an automaton slice by slice, and forgets each slice once it is erased.
//
// This is the sweep-line method (Christensen, Kristensen and Mailund, 2001). A slice is the states of one value of a
// measure that no step lowers, so every cycle lies within a slice. Erasure runs forwards: the expected visits to a
// slice's states carry its probability on to later slices and to the two verdicts.
#pragma once

#include <map>

#include "sgps_storm/explore/search.hpp"
#include "sgps_storm/graph/components.hpp"

namespace sgps {

// The size of a slice that has been explored and is about to be solved.
struct SliceCost {
    size_t states;
    size_t largest_component;  // Among those that are not bottom
    size_t explored;           // The states of all slices so far
};

// The callbacks of an exploration by slices. Python has set an exception if one returns -1.
struct SliceCallbacks {
    void* context;
    // Whether a bottom component with these marks is accepting.
    int (*accepts)(void* context, uint64_t marks);
    // Whether to solve a slice and go on. It is asked for each one with inner edges and `reported_from` states or more.
    int (*goes_on)(void* context, SliceCost);
    size_t reported_from;
    // As `Solver::solve`, transposed.
    int (*solve)(void* context, const Graph&, View<double> weights, const ComponentSearch&, View<uint8_t> unknown,
                 View<double> mass, View<float> errors);
};

// The result, summed over the slices.
struct SliceTotals {
    long double mass[2] = {};   // Rejected, and accepted
    bool reached[2] = {};       // By the edges, since mass may underflow
    long double gains[2] = {};  // The positive and the negative rewards
    bool earned[2] = {};
    double error = 0;  // Relative
    size_t slices = 0, widest = 0;
    bool failed = false;  // The measure fell, a slice could not be solved in doubles, or `goes_on` said no
};

template <size_t WIDTH>
class Slices {
    static constexpr double ROUNDING = 0x1p-53;
    static constexpr size_t AHEAD = 16, CACHED = 4096;

    // Edges into a later slice. Those from `settled` on come from the current slice, and still lack its visits.
    struct Waiting {
        struct Arrival {
            double mass;
            uint32_t hash, source;
        };
        Array<Word> states;
        Array<Arrival> entries;
        size_t settled = 0, merged = 0;
        uint32_t roundings = 0;
    };
    const PackedProgram& program;
    const SliceCallbacks callbacks;
    SliceTotals& totals;
    Doubles doubles;
    BreadthFirstSearch<WIDTH, Doubles> search;
    StateSet<WIDTH>& set;
    std::map<int64_t, Waiting> later;
    std::vector<Waiting> spare;
    std::vector<Waiting*> touched;
    std::pair<int64_t, Waiting*> recent[64] = {};
    int64_t current;

    // The current slice. All edges that leave it end in one more state.
    Array<uint64_t> offsets;
    Array<uint32_t> targets, notes, merges;
    Array<double> weights, mass, gains[2];
    Array<float> errors;
    Array<uint8_t> unknown;
    bool inner_edges;
    ComponentSearch components;
    std::map<uint64_t, int> verdicts;

    [[gnu::always_inline]] Waiting& waiting_for(int64_t measure) {
        auto& cached = recent[uint64_t(measure) * 0x9E3779B97F4A7C15 >> 58];
        if (cached.second && cached.first == measure) return *cached.second;
        auto [place, fresh] = later.try_emplace(measure);
        if (fresh && !spare.empty()) {
            place->second = std::move(spare.back());
            spare.pop_back();
        }
        return *(cached = {measure, &place->second}).second;
    }

    // Numbers the waiting states in `into`, and adds up the mass of each. Returns the most additions to one sum.
    template <class Between>
    uint32_t gather(const Waiting& waiting, StateSet<WIDTH>& into, Array<double>& sums, Between between) {
        size_t count = waiting.entries.size();
        uint32_t most = 0;
        sums.assign(count, 0);
        merges.assign(count, 0);
        for (size_t at = 0; at < count; ++at) {
            if (at + AHEAD < count) into.prefetch(waiting.entries[at + AHEAD].hash);
            uint32_t state = into.number(&waiting.states[at * set.words()], waiting.entries[at].hash);
            sums[state] += waiting.entries[at].mass;
            most = std::max(most, ++merges[state]);
            if (at % 512 == 511) between();
        }
        sums.truncate(into.size());
        return most + waiting.roundings;
    }

    // Keeps a slice that many others lead to from growing with their number.
    void compact(Waiting& waiting) {
        StateSet<WIDTH> distinct(set.words());
        Array<double> sums;
        waiting.roundings = gather(waiting, distinct, sums, [] {});
        waiting.entries.clear();
        for (size_t state = 0; state < distinct.size(); ++state)
            waiting.entries.push_back({sums[state], set.hash(distinct[state]), 0});
        waiting.states = std::move(distinct.states);
        waiting.settled = waiting.merged = waiting.entries.size();
    }

    void take(const Batch<double>& batch) {
        const size_t words = set.words(), rewards = program.state_rewards.size(), edges = batch.weights.size(),
                     before = notes.size();
        const size_t prefetched = inner_edges && set.size() > CACHED && edges > AHEAD ? edges - AHEAD : 0;
        const int64_t *measures = batch.measures.data(), measure = current;
        const uint32_t* hashes = batch.hashes.data();
        Waiting* waiting = nullptr;
        int64_t waiting_measure = 0;
        size_t edge = 0, kept = targets.size();
        uint64_t* ends = offsets.extend(batch.notes.size());
        // A state's edges to later slices become one, so no row gets longer.
        uint32_t* target = targets.extend(edges) - kept;
        double* weight = weights.extend(edges) - kept;
        for (size_t place = 0; place < batch.notes.size(); ++place) {
            uint32_t state = before + place;
            size_t last = edge + batch.lengths[place];
            double leaving = 0;
            if (batch.notes[place] & (REJECTED | ACCEPTED)) edge = last;
            for (; edge < last; ++edge) {
                const Word* successor = &batch.successors[edge * words];
                if (edge < prefetched) set.prefetch(hashes[edge + AHEAD]);
                if (measures[edge] == measure) {
                    target[kept] = set.number(successor, hashes[edge]);
                    weight[kept++] = batch.weights[edge];
                    inner_edges = true;
                    continue;
                }
                if (!waiting || measures[edge] != waiting_measure) {
                    totals.failed |= measures[edge] < measure;
                    waiting = &waiting_for(waiting_measure = measures[edge]);
                    if (waiting->entries.size() == waiting->settled) touched.push_back(waiting);
                }
                set.copy(successor, waiting->states.extend(words));
                auto* entry = waiting->entries.extend(1);
                entry->mass = batch.weights[edge];
                entry->hash = hashes[edge];
                entry->source = state;
                leaving += batch.weights[edge];
            }
            if (leaving > 0) {
                target[kept] = NONE;
                weight[kept++] = leaving;
            }
            ends[place] = kept;
            if (!rewards) continue;
            double sums[2] = {};
            for (size_t at = place * rewards; at < (place + 1) * rewards; ++at)
                for (double part : {batch.state_rewards[at] / (program.continuous ? batch.totals[place] : 1),
                                    batch.action_rewards[at]})
                    sums[part < 0] += std::abs(part);
            for (int sign = 0; sign < 2; ++sign) gains[sign].push_back(sums[sign]);
        }
        targets.truncate(kept);
        weights.truncate(kept);
        notes.append(batch.notes.begin(), batch.notes.end());
        if (set.size() > NONE / 2) throw TooMany();
    }

    // Almost every run that enters a bottom component takes all its edges for ever, so their marks decide it.
    void decide_bottoms() {
        const Observer& observer = program.observer;
        for (uint32_t bottom : components.bottoms) {
            const uint32_t *first = &components.order[components.bounds[bottom]],
                           *last = first + components.bounds[bottom + 1] - components.bounds[bottom];
            for (const uint32_t* at = first; at < last; ++at) unknown[*at] = false;
            if (*first == set.size() || notes[*first] & (REJECTED | ACCEPTED)) continue;
            uint64_t marks = 0;
            for (const uint32_t* at = first; at < last; ++at)
                marks |= observer.marks[program.all.fields.back().bits(set[*at]) << observer.atoms.size() |
                                        notes[*at] >> LETTER_SHIFT];
            auto [verdict, fresh] = verdicts.try_emplace(marks);
            if (fresh && (verdict->second = callbacks.accepts(callbacks.context, marks)) < 0) throw Stopped();
            for (const uint32_t* at = first; at < last; ++at) notes[*at] |= verdict->second ? ACCEPTED : REJECTED;
        }
    }

    bool may_go_on() const {
        if (set.size() < callbacks.reported_from) return true;
        SliceCost cost{set.size(), 0, search.counter.states};
        size_t bottom = 0;
        for (size_t component = 0; component + 1 < components.bounds.size(); ++component) {
            const size_t size = components.bounds[component + 1] - components.bounds[component];
            if (bottom < components.bottoms.size() && components.bottoms[bottom] == component) ++bottom;
            else cost.largest_component = std::max(cost.largest_component, size);
        }
        const int answer = callbacks.goes_on(callbacks.context, cost);
        if (answer < 0) throw Stopped();
        return answer;
    }

    // Turns the mass that enters each state into its expected visits.
    void solve() {
        size_t count = set.size();
        for (uint32_t& target : targets) target = std::min<size_t>(target, count);
        offsets.push_back(targets.size());
        Graph graph;
        graph.offsets = View<uint64_t>(offsets);
        graph.targets = View<uint32_t>(targets);
        components.search(graph);
        if ((totals.failed |= !may_go_on())) return;
        unknown.assign(count + 1, true);
        errors.assign(count + 1, 0);
        mass.resize(count + 1, 0);
        decide_bottoms();
        if (callbacks.solve(callbacks.context, graph, View<double>(weights), components, View<uint8_t>(unknown),
                            View<double>(mass), View<float>(errors)) < 0)
            throw Stopped();
        totals.error += *std::max_element(errors.begin(), errors.end() - 1);
        totals.failed |= !std::all_of(mass.begin(), mass.end(), [](double visits) { return visits < 1e200; }) ||
                         !(totals.error < 1e-6);
    }

    void erase_slice() {
        if (inner_edges) solve();
        if (totals.failed) return;
        assert(notes.size() == set.size());
        long double ended[2] = {}, earned[2] = {};
        for (size_t state = 0; state < notes.size(); ++state) {
            if (uint32_t verdict = notes[state] & (REJECTED | ACCEPTED)) {
                ended[verdict - 1] += mass[state];
                totals.reached[verdict - 1] = true;
                continue;
            }
            for (size_t sign = 0; sign < 2 && !gains[0].empty(); ++sign) {
                if (gains[sign][state] > 0) {
                    earned[sign] += (long double)mass[state] * gains[sign][state];
                    totals.earned[sign] = true;
                }
            }
        }
        for (size_t side = 0; side < 2; ++side) {
            totals.mass[side] += ended[side];
            totals.gains[side] += earned[side];
        }
        for (Waiting* waiting : touched) {
            for (size_t at = waiting->settled; at < waiting->entries.size(); ++at)
                waiting->entries[at].mass *= mass[waiting->entries[at].source];
            waiting->settled = waiting->entries.size();
            if (waiting->settled > 2 * waiting->merged + 1024 && waiting != &later.begin()->second) compact(*waiting);
        }
        touched.clear();
        totals.error += STEP_ERROR + notes.size() * 0x1p-64;
        totals.widest = std::max(totals.widest, notes.size());
        ++totals.slices;
    }

    void explore_slice() {
        auto node = later.extract(later.begin());
        Waiting& waiting = node.mapped();
        current = node.key();
        for (auto& cached : recent)
            if (cached.second == &waiting) cached.second = nullptr;
        search.restart(waiting.entries.size());
        totals.error += ROUNDING * gather(waiting, set, mass, [&] { search.offer(); });
        waiting.states.clear();
        waiting.entries.clear();
        waiting.settled = waiting.merged = waiting.roundings = 0;
        if (spare.size() < 4) spare.push_back(std::move(waiting));
        offsets.assign(1, 0);
        targets.clear();
        weights.clear();
        notes.clear();
        gains[0].clear();
        gains[1].clear();
        inner_edges = false;
        search.run([&](const Batch<double>& batch) { take(batch); });
    }

  public:
    Slices(const PackedProgram& program, StateCounter& counter, size_t threads, SliceCallbacks callbacks,
           SliceTotals& totals)
        : program(program),
          callbacks(callbacks),
          totals(totals),
          search(program, doubles, counter, threads, false),
          set(search.set) {}

    void run(const Word* initial) {
        program.measure.of(initial, 1, set.words(), &current);
        Waiting& first = waiting_for(current);
        first.states.append(initial, initial + set.words());
        first.entries.push_back({1, set.hash(initial), 0});
        search.with_helpers([&] {
            while (!later.empty() && !totals.failed) {
                explore_slice();
                erase_slice();
            }
        });
    }
};

inline void explore_slices(const PackedProgram& program, const Word* initial, StateCounter& counter, size_t threads,
                           SliceCallbacks callbacks, SliceTotals& totals) {
    if (program.all.words == 1) std::make_unique<Slices<1>>(program, counter, threads, callbacks, totals)->run(initial);
    else if (program.all.words == 2)
        std::make_unique<Slices<2>>(program, counter, threads, callbacks, totals)->run(initial);
    else std::make_unique<Slices<0>>(program, counter, threads, callbacks, totals)->run(initial);
}

}  // namespace sgps
