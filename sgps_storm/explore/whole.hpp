// Explores a program and keeps all of it.
#pragma once

#include "sgps_storm/explore/search.hpp"

namespace sgps {

// The rows of the expanded states. With terms, each double is the number of a term instead.
struct ExploredArrays {
    Array<Word> states;  // Filled when the exploration is complete
    Array<uint64_t> offsets, choices;
    Array<uint32_t> targets, notes, commands, tags;
    Array<double> weights, totals, state_rewards, action_rewards;
    Array<uint32_t> weight_terms, total_terms, state_reward_terms, action_reward_terms;
};

inline void keep(const Array<double>& numbers, Array<double>& doubles, Array<uint32_t>&) {
    doubles.append(numbers.begin(), numbers.end());
}

inline void keep(const Array<Terms::Number>& numbers, Array<double>&, Array<uint32_t>& terms) {
    for (const Terms::Number& number : numbers) terms.push_back(number.term);
}

// A breadth-first exploration that can stop at a budget of states and go on later. It holds no thread in between.
class WholeExploration {
  public:
    ExploredArrays found;

    virtual ~WholeExploration() = default;
    // Expands the states whose numbers are below `budget`. Returns whether those are all that can be reached.
    // It cannot go on after it has returned true or thrown.
    virtual bool run(size_t threads, size_t budget) = 0;
    // The states that have been found, expanded or not, while a budget has stopped it.
    virtual const Array<Word>& states_so_far() const = 0;
};

template <size_t WIDTH, class Arithmetic>
class WholeExplorationOf final : public WholeExploration {
    static constexpr size_t AHEAD = 24;
    const PackedProgram& program;
    Arithmetic& numbers;
    StateCounter& counter;
    const bool wants_commands;
    StateSet<WIDTH> seen;

    void take(StateSet<WIDTH>& set, const Batch<typename Arithmetic::Number>& batch) {
        size_t edges = batch.hashes.size();
        if (set.size() + edges > MAX_STATES - 1 || found.offsets.size() > NONE - (1 << 24)) throw TooMany();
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
        found.tags.append(batch.tags.begin(), batch.tags.end());
        keep(batch.weights, found.weights, found.weight_terms);
        keep(batch.totals, found.totals, found.total_terms);
        keep(batch.state_rewards, found.state_rewards, found.state_reward_terms);
        keep(batch.action_rewards, found.action_rewards, found.action_reward_terms);
    }

  public:
    WholeExplorationOf(const PackedProgram& program, Arithmetic& numbers, StateCounter& counter, bool wants_commands,
                       View<Word> initial)
        : program(program),
          numbers(numbers),
          counter(counter),
          wants_commands(wants_commands),
          seen(program.all.words) {
        Array<Word> state(seen.words());
        for (size_t at = 0; at < initial.size();) {
            for (Word& word : state) word = initial[at++];
            seen.number(state.data());
        }
        found.offsets.push_back(0);
        found.choices.push_back(0);
    }

    const Array<Word>& states_so_far() const override { return seen.states; }

    bool run(size_t threads, size_t budget) override {
        // Terms are numbered as they are met, so one thread finds them all.
        auto search = std::make_unique<BreadthFirstSearch<WIDTH, Arithmetic>>(
            program, numbers, counter, Arithmetic::RECORDS ? 1 : threads, wants_commands);
        StateSet<WIDTH>& set = search->set;
        set = std::move(seen);
        search->next_state = found.notes.size();
        search->budget = std::max(budget, search->next_state);
        search->with_helpers([&] { search->run([&](const auto& batch) { take(set, batch); }); });
        const bool is_complete = search->next_state == set.size();
        assert(found.notes.size() == search->next_state && found.offsets.back() == found.targets.size());
        if (is_complete) found.states = std::move(set.states);
        else seen = std::move(set);
        return is_complete;
    }
};

template <size_t WIDTH>
using Width = std::integral_constant<size_t, WIDTH>;

// The exploration from the packed states `initial`. It records weights in `terms`, if those are given.
inline std::unique_ptr<WholeExploration> start_exploration(const PackedProgram& program, Terms* terms,
                                                           StateCounter& counter, bool wants_commands,
                                                           View<Word> initial) {
    static Doubles doubles;
    auto start = [&](auto width, auto& numbers) -> std::unique_ptr<WholeExploration> {
        using Chosen = WholeExplorationOf<decltype(width)::value, std::remove_reference_t<decltype(numbers)>>;
        return std::make_unique<Chosen>(program, numbers, counter, wants_commands, initial);
    };
    const size_t words = program.all.words;
    if (terms) return words == 1 ? start(Width<1>(), *terms) : start(Width<0>(), *terms);
    if (words == 1) return start(Width<1>(), doubles);
    return words == 2 ? start(Width<2>(), doubles) : start(Width<0>(), doubles);
}

// The value of an expression in each state.
template <class T>
void evaluate_all(Expressions& all, uint32_t expression, View<Word> states, size_t stride, Array<T>& values) {
    if (states.size() > stride << Expressions::TABLE_BITS && !std::is_floating_point_v<T>) prepare(all, {expression});
    ExpressionEvaluator evaluator(all);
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
