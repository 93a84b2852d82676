// Explores a program and keeps all of it.
#pragma once

#include "sgps_storm/explore/search.hpp"

namespace sgps {

// With terms, each double is the number of a term instead.
struct Explored {
    Array<Word> states;  // The initial ones, to begin with
    Array<uint64_t> offsets, choices;
    Array<uint32_t> targets, notes, commands;
    Array<double> weights, totals, state_rewards, action_rewards;
    Array<uint32_t> weight_terms, total_terms, state_reward_terms, action_reward_terms;
};

inline void keep(const Array<double>& numbers, Array<double>& doubles, Array<uint32_t>&) {
    doubles.append(numbers.begin(), numbers.end());
}

inline void keep(const Array<Terms::Number>& numbers, Array<double>&, Array<uint32_t>& terms) {
    for (const Terms::Number& number : numbers) terms.push_back(number.term);
}

template <size_t WIDTH, class Arithmetic>
void explore_with(const Machine& machine, Arithmetic& numbers, Census& census, size_t threads, bool wants_commands,
                  Explored& found) {
    constexpr size_t AHEAD = 24;
    auto search = std::make_unique<Search<WIDTH, Arithmetic>>(machine, numbers, census, threads, wants_commands);
    StateSet<WIDTH>& set = search->set;
    for (size_t at = 0; at < found.states.size(); at += set.words()) set.number(&found.states[at]);
    found.offsets.push_back(0), found.choices.push_back(0);
    search->with_helpers([&] {
        search->run([&](const auto& batch) {
            size_t edges = batch.hashes.size();
            if (set.size() + edges > NONE - 16 || found.offsets.size() > NONE - (1 << 24)) throw TooMany();
            uint32_t* targets = found.targets.extend(edges);
            for (size_t edge = 0; edge < std::min(AHEAD, edges); ++edge) set.prefetch(batch.hashes[edge]);
            for (size_t edge = 0; edge < edges; ++edge) {
                if (edge + AHEAD < edges) set.prefetch(batch.hashes[edge + AHEAD]);
                targets[edge] = set.number(&batch.successors[edge * set.words()], batch.hashes[edge]);
            }
            for (auto [lengths, ends] :
                 {std::pair(&batch.lengths, &found.offsets), std::pair(&batch.choices, &found.choices)}) {
                uint64_t end = ends->back(), *next = ends->extend(lengths->size());
                for (uint32_t length : *lengths) *next++ = end += length;
            }
            found.notes.append(batch.notes.begin(), batch.notes.end());
            found.commands.append(batch.commands.begin(), batch.commands.end());
            keep(batch.weights, found.weights, found.weight_terms);
            keep(batch.totals, found.totals, found.total_terms);
            keep(batch.state_rewards, found.state_rewards, found.state_reward_terms);
            keep(batch.action_rewards, found.action_rewards, found.action_reward_terms);
        });
    });
    found.states = std::move(set.states);
}

// Terms are numbered as they are met, so one thread finds them all.
inline void explore(const Machine& machine, Terms* terms, Census& census, size_t threads, bool wants_commands,
                    Explored& found) {
    Doubles doubles;
    if (terms && machine.all.words == 1) explore_with<1>(machine, *terms, census, 1, wants_commands, found);
    else if (terms) explore_with<0>(machine, *terms, census, 1, wants_commands, found);
    else if (machine.all.words == 1) explore_with<1>(machine, doubles, census, threads, wants_commands, found);
    else if (machine.all.words == 2) explore_with<2>(machine, doubles, census, threads, wants_commands, found);
    else explore_with<0>(machine, doubles, census, threads, wants_commands, found);
}

// The value of an expression in each state.
template <class T>
void evaluate_all(Expressions& all, uint32_t expression, View<Word> states, size_t stride, Array<T>& values) {
    if (states.size() > stride << Expressions::TABLE_BITS && !std::is_floating_point_v<T>) prepare(all, {expression});
    Evaluator evaluator(all);
    Heartbeat heart;
    T* next = values.extend(states.size() / stride);
    for (size_t at = 0; at < states.size(); at += stride) {
        evaluator.enter(states.data() + at);
        if constexpr (std::is_floating_point_v<T>) *next++ = evaluator.real(expression);
        else *next++ = evaluator.integer(expression);
        if (evaluator.has_failed()) evaluator.raise(NONE, expression);
        heart.beat(4);
    }
}

}  // namespace sgps
