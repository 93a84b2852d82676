// The next-state generator: gives the choices, successors and rewards of a batch of states.
#pragma once

#include "sgps_storm/explore/packed_program.hpp"
#include "sgps_storm/explore/terms.hpp"

namespace sgps {

// Thrown to end a search that has passed a limit.
struct TooMany {};

// The flags in the low bits of a state's entry in `Batch::notes`. Above them is its letter: a bit for each atom.
constexpr uint32_t REJECTED = 1, ACCEPTED = 2, DEADLOCKED = 4;
constexpr uint32_t LETTER_SHIFT = 3;

// Some states, and their rows once they are expanded. No two edges of a row have one target and one tag.
template <class Number>
struct Batch {
    Array<Word> states;
    Array<uint32_t> notes, choices;  // For each state; the latter only with choices
    Array<Number> state_rewards;     // By state, and then by reward
    Array<uint32_t> lengths;         // For each row
    Array<Number> action_rewards;
    Array<Number> totals;    // For each state in continuous time: its exit rate, or 0 if it takes no time
    Array<Word> successors;  // For each edge
    Array<Number> weights;
    Array<uint32_t> hashes, commands, tags;
    Array<int64_t> measures;

    void clear_results() {
        for (auto* each : {&notes, &choices, &lengths, &hashes, &commands, &tags}) each->clear();
        for (auto* each : {&state_rewards, &totals, &action_rewards, &weights}) each->clear();
        successors.clear();
        measures.clear();
    }
};

// Doubles come out divided by the sum of their row. Terms do not, and nor do the rewards of their rows.
template <size_t WIDTH, class Arithmetic>
class Expander : Packed<WIDTH> {
    using Number = typename Arithmetic::Number;
    using Packed<WIDTH>::words;
    static constexpr size_t SHORT_ROW = 12;

    struct EnabledCommand {             // An enabled command of a move with several parts
        uint32_t command, first, last;  // Its outcomes
        Number mass;
    };
    struct OpenPart {
        uint32_t number, first, last, pick;  // The last three are options
    };
    const PackedProgram& program;
    Arithmetic& numbers;
    ExpressionEvaluator evaluator;
    Batch<Number>* out;
    Array<uint32_t> enabled, picked, slots;  // `picked` has a command for each part
    Array<OpenPart> open_parts;
    Array<EnabledCommand> options;
    Array<Word> base, common, changes;  // An outcome is the bits in which its successor differs
    Array<Number> chances, gains;
    size_t row_start;
    Number row_total;
    double least;              // The smallest product so far
    bool is_choosing = false;  // Whether each move has a row of its own
    Heartbeat heart;

    static double value(Number number) { return Arithmetic::value(number); }

    [[gnu::always_inline]] Number weight_of(uint32_t expression, uint32_t command) {
        double weight = evaluator.real(expression);
        if (!(weight >= DBL_MIN && weight < DBL_MAX) && weight != 0) check(weight, weight < 0, command, NONE);
        return numbers.leaf(expression, weight, evaluator.state, IS_WEIGHT);
    }

    Number reward_of(uint32_t expression, uint32_t command) {
        double reward = evaluator.real(expression);
        if (!ExpressionEvaluator::is_held(reward) || evaluator.has_failed()) check(reward, false, command, expression);
        return numbers.leaf(expression, reward, evaluator.state, 0);
    }

    // Raises the fault of an unusual weight or reward, if it has one.
    [[gnu::noinline, gnu::cold]] void check(double number, bool is_negative_weight, uint32_t command,
                                            uint32_t expression) {
        FaultCause cause = !std::isfinite(number) ? FaultCause::NOT_FINITE
                           : is_negative_weight   ? FaultCause::NEGATIVE_WEIGHT
                                                  : FaultCause::BEYOND_DOUBLES;
        if (cause != FaultCause::BEYOND_DOUBLES || !program.all.exact) evaluator.fail(cause, number);
        if (evaluator.has_failed()) evaluator.raise(command, expression);
    }

    // A product of numbers that are not 0. The end of the row sees whether it has underflowed.
    [[gnu::always_inline]] Number times(Number one, Number other) {
        Number product = numbers.multiply(one, other);
        least = std::min(least, std::abs(value(product)));
        return product;
    }

    // Writes the successor under an update into `next`, which may be `from`.
    [[gnu::always_inline]] void apply(size_t number, uint32_t command, const Word* from, Word* next) {
        const PackedProgram::Update& update = program.updates[number];
        const Word *kept = &program.kept[number * words()], *set = &program.set[number * words()],
                   *state = evaluator.state;
        const PackedProgram::Assignment *assignment = program.assignments.data() + update.first,
                                        *end = assignment + (update.last - update.first);
        for (size_t word = 0; word < words(); ++word) next[word] = (from[word] & kept[word]) | set[word];
        for (; assignment < end; ++assignment) {
            int64_t result = assignment->expression == NONE
                                 ? int64_t(assignment->source.bits(state)) + assignment->offset
                                 : evaluator.integer(assignment->expression);
            if (result < assignment->field.low || result > assignment->field.high || evaluator.has_failed())
                evaluator.raise(command, FaultCause::OUT_OF_RANGE, result, assignment->variable);
            assignment->field.write(next, result);
        }
    }

    // Appends the successors of a command that have a positive weight. Returns the sum of the weights.
    [[gnu::always_inline]] Number add_outcomes(uint32_t index, Array<Word>& successors, Array<Number>& weights) {
        const PackedProgram::Command& command = program.commands[index];
        if constexpr (!Arithmetic::RECORDS) {
            if (size_t number = command.first, last = command.last; command.mass) {
                double* weight = weights.extend(last - number);
                for (Word* next = successors.extend((last - number) * words()); number < last;
                     ++number, next += words()) {
                    *weight++ = program.updates[number].chance;
                    apply(number, index, base.data(), next);
                }
                return command.mass;
            }
        }
        return add_varying_outcomes(index, successors, weights);
    }

    [[gnu::noinline]] Number add_varying_outcomes(uint32_t index, Array<Word>& successors, Array<Number>& weights) {
        const PackedProgram::Command& command = program.commands[index];
        Number rate = command.rate == NONE ? numbers.one() : weight_of(command.rate, index), sum = numbers.zero();
        for (size_t number = command.first; number < command.last && value(rate) > 0; ++number) {
            Number weight = weight_of(program.updates[number].weight, index);
            sum = numbers.add(sum, weight);
            if (value(weight) == 0) continue;
            weights.push_back(times(rate, weight));
            apply(number, index, base.data(), successors.extend(words()));
        }
        if (evaluator.has_failed()) evaluator.raise(index);
        if (command.sums_to_one && value(rate) > 0) {
            if (!program.is_one(value(sum))) evaluator.raise(index, FaultCause::WRONG_SUM, value(sum));
            numbers.note(sum, SUMS_TO_ONE);
        }
        return numbers.multiply(rate, sum);
    }

    // Notes that the edges from `first` on come from these commands, and ends the row if each choice has its own.
    [[gnu::always_inline]] void took(size_t first, Number mass, const uint32_t* commands, size_t parts) {
        if (out->weights.size() == first) return;
        if (wants_commands) out->commands.resize(out->weights.size(), commands[0]);
        row_total = numbers.add(row_total, mass);
        for (size_t reward = 0; reward < gains.size(); ++reward) {
            for (size_t part = 0; part < parts; ++part) {
                uint32_t expression = program.action_rewards[commands[part] * gains.size() + reward];
                if (expression == NONE) continue;
                Number gain = reward_of(expression, commands[part]);
                gains[reward] =
                    numbers.add(gains[reward], value(gain) == 0 ? numbers.multiply(mass, gain) : times(mass, gain));
            }
        }
        if (is_choosing) end_row();
    }

    // Each part has some of these commands. One that can do just one thing does it at once, to all outcomes.
    [[gnu::noinline]] void synchronise(const uint32_t* first, const uint32_t* last, uint32_t parts) {
        open_parts.clear();
        options.clear();
        changes.clear();
        chances.clear();
        this->copy(base.data(), common.data());
        for (uint32_t part = 0; part < parts; ++part) {
            const PackedProgram::Command& command = program.commands[picked[part] = *first];
            const uint32_t* end = first + 1;
            while (end < last && program.commands[*end].part == part) ++end;
            if (!Arithmetic::RECORDS && end == first + 1 && command.is_sure()) {
                apply(command.first, *first++, common.data(), common.data());
                continue;
            }
            uint32_t start = options.size();
            open_parts.push_back({part, start, uint32_t(start + (end - first)), start});
            for (; first < end; ++first) {
                uint32_t outcomes = chances.size();
                Number mass = add_outcomes(*first, changes, chances);
                options.push_back({*first, outcomes, uint32_t(chances.size()), mass});
            }
        }
        for (size_t at = 0; at < changes.size(); at += words())
            for (size_t word = 0; word < words(); ++word) changes[at + word] ^= base[word];
        for (bool more = true; more;) {
            combine(parts);
            more = false;
            for (size_t place = open_parts.size(); place-- && !more;) {
                OpenPart& part = open_parts[place];
                if (!(more = ++part.pick < part.last)) part.pick = part.first;
                picked[part.number] = options[part.pick].command;
            }
        }
    }

    // Multiplies out the outcomes of the picked commands, in place from the back. The first part varies slowest.
    [[gnu::always_inline]] void combine(size_t parts) {
        size_t first = out->weights.size(), count = 1;
        for (const OpenPart& part : open_parts)
            if (__builtin_mul_overflow(count, options[part.pick].last - options[part.pick].first, &count) ||
                count >= NONE)
                throw TooMany();
        heart.beat(1 + count);
        if (!count) return;
        Word* successors = out->successors.extend(count * words());
        Number *weights = out->weights.extend(count), mass = weights[0] = numbers.one();
        this->copy(common.data(), successors);
        count = 1;
        for (const OpenPart& part : open_parts) {
            const EnabledCommand& option = options[part.pick];
            const size_t width = option.last - option.first;
            const Word* change = changes.from(option.first * words());
            const Number* chance = chances.from(option.first);
            for (size_t old = count; old--;) {
                Number weight = weights[old];
                for (size_t outcome = width; outcome--;) {
                    for (size_t word = 0; word < words(); ++word)
                        successors[(old * width + outcome) * words() + word] =
                            successors[old * words() + word] ^ change[outcome * words() + word];
                    weights[old * width + outcome] = times(weight, chance[outcome]);
                }
            }
            count *= width;
            mass = numbers.multiply(mass, option.mass);
        }
        took(first, mass, picked.data(), parts);
    }

    // Whether two edges of the row have one target.
    [[gnu::always_inline]] bool has_twins() const {
        const Word *first = &out->successors[row_start * words()], *end = out->successors.end();
        bool found = false;
        for (const Word* one = first + words(); one < end; one += words())
            for (const Word* other = first; other < one; other += words()) found |= this->same(one, other);
        return found;
    }

    // Adds up the edges of the row that have one target. The first of them keeps its place.
    [[gnu::noinline]] void merge_row() {
        size_t end = out->weights.size(), kept = row_start, mask = 0;
        if (end - row_start > SHORT_ROW) {
            for (mask = 31; mask < 2 * (end - row_start);) mask += mask + 1;
            slots.assign(mask + 1, NONE);
        }
        for (size_t edge = row_start; edge < end; ++edge) {
            const Word* successor = &out->successors[edge * words()];
            auto same = [&](size_t other) { return this->same(&out->successors[other * words()], successor); };
            size_t twin = row_start;
            if (mask) {
                size_t slot = this->hash(successor) & mask;
                while (slots[slot] != NONE && !same(row_start + slots[slot])) slot = (slot + 1) & mask;
                if (slots[slot] == NONE) slots[slot] = kept - row_start;
                twin += slots[slot];
            }
            while (!mask && twin < kept && !same(twin)) ++twin;
            if (twin < kept) {
                out->weights[twin] = numbers.add(out->weights[twin], out->weights[edge]);
                continue;
            }
            this->copy(successor, &out->successors[kept * words()]);
            if (wants_commands) out->commands[kept] = out->commands[edge];
            out->weights[kept++] = out->weights[edge];
        }
        out->weights.truncate(kept);
        out->successors.truncate(kept * words());
        if (wants_commands) out->commands.truncate(kept);
    }

    // The loop of a state without moves stays a loop. All other successors become their representatives.
    [[gnu::always_inline]] void end_row(bool is_loop = false) {
        const size_t length = out->weights.size() - row_start;
        if (!is_loop) program.representative.apply(&out->successors[row_start * words()], length, words());
        if (length > SHORT_ROW || (length > 1 && has_twins())) merge_row();
        if constexpr (!Arithmetic::RECORDS) {
            double *first = &out->weights[row_start], *end = out->weights.end(), total = row_total;
            if (total != 1) {
                for (double* weight = first; weight < end; ++weight) least = std::min(least, *weight /= total);
                for (double& gain : gains) {
                    if (gain != 0) least = std::min(least, std::abs(gain /= total));
                    if (!std::isfinite(gain)) least = 0;
                }
            }
            if (!(least >= DBL_MIN && total < INFINITY)) evaluator.raise(NONE, FaultCause::BEYOND_DOUBLES, 0);
        }
        for (Number& gain : gains) out->action_rewards.push_back(std::exchange(gain, numbers.zero()));
        out->lengths.push_back(out->weights.size() - row_start);
        row_start = out->weights.size();
        row_total = numbers.zero();
    }

    // Moves the automaton on the state's letter. Returns the state's note.
    [[gnu::always_inline]] uint32_t observe() {
        const Observer& observer = program.observer;
        uint32_t letter = 0;
        for (size_t atom = 0; atom < observer.atoms.size(); ++atom) {
            letter |= evaluator.integer(observer.atoms[atom]) << atom;
            if (evaluator.has_failed()) evaluator.raise(NONE, observer.atoms[atom]);
        }
        const Field& own = program.all.fields.back();
        uint32_t move = observer.moves[own.bits(evaluator.state) << observer.atoms.size() | letter];
        if (move >= SINKS) own.write(base.data(), move - SINKS);
        return letter << LETTER_SHIFT | (move < SINKS ? REJECTED << move : 0);
    }

    // Takes the moves that these enabled commands make up: of an automaton, either the actions or the rates.
    [[gnu::always_inline]] void take(const uint32_t* at, const uint32_t* end, bool is_automaton) {
        while (at < end) {
            const PackedProgram::Command& command = program.commands[*at];
            const uint32_t* first = at++;
            if (is_automaton && is_choosing != (command.sums_to_one && command.rate == NONE)) continue;
            if (command.parts == 1) {
                size_t start = out->weights.size();
                took(start, add_outcomes(*first, out->successors, out->weights), first, 1);
                continue;
            }
            uint32_t met = command.part == 0;
            for (; at < end && program.commands[*at].move == command.move; ++at)
                met += program.commands[*at].part == met;
            if (met == command.parts) synchronise(first, at, command.parts);
        }
    }

    [[gnu::always_inline]] void expand_state(const Word* state) {
        evaluator.enter(state);
        this->copy(state, base.data());
        uint32_t note = program.observer.moves.empty() ? 0 : observe();
        bool decided = note & (REJECTED | ACCEPTED);
        size_t rows = out->lengths.size(), edges = out->weights.size();
        const uint32_t *at = enabled.data(), *end = decided ? at : program.index->find(evaluator, enabled.data());
        // In a Markov automaton the actions come first, and the rates race only if there is none (maximal progress).
        const bool is_automaton = program.has_choices && program.continuous;
        is_choosing = program.has_choices;
        for (;; is_choosing = false) {
            take(at, end, is_automaton);
            if (!is_automaton || !is_choosing || out->weights.size() != edges) break;
        }
        bool stuck = out->weights.size() == edges;
        if (stuck) {
            this->copy(base.data(), out->successors.extend(words()));
            out->weights.push_back(row_total = numbers.one());
            if (wants_commands) out->commands.push_back(NONE);
        }
        if (program.continuous) out->totals.push_back(row_total);
        if (stuck || !is_choosing) end_row(stuck);
        if (program.has_choices) out->choices.push_back(out->lengths.size() - rows);
        out->notes.push_back(note | (stuck && !decided ? DEADLOCKED : 0));
        bool earns = !decided && !(stuck && program.storms_meaning);
        for (uint32_t expression : program.state_rewards)
            out->state_rewards.push_back(earns ? reward_of(expression, NONE) : numbers.zero());
    }

  public:
    bool wants_commands = false;

    Expander(const PackedProgram& program, Arithmetic& numbers)
        : Packed<WIDTH>{program.all.words},
          program(program),
          numbers(numbers),
          evaluator(program.all),
          enabled(program.commands.size() + 1),
          picked(enabled),
          base(program.all.words),
          common(base),
          gains(program.state_rewards.size(), numbers.zero()) {}

    // Throws the first `Fault`.
    void expand(Batch<Number>& batch) {
        assert(batch.states.size() % words() == 0);
        out = &batch;
        row_start = 0;
        row_total = numbers.zero();
        least = 1;
        std::fill(gains.begin(), gains.end(), numbers.zero());
        evaluator.fault.cause = FaultCause::NO_FAULT;
        batch.clear_results();
        for (size_t at = 0; at < batch.states.size(); at += words()) expand_state(&batch.states[at]);
        size_t edges = batch.weights.size(), measured = program.measure.digits.empty() ? 0 : edges;
        Word* successors = batch.successors.data();
        for (size_t edge = 0; program.tag.mask && edge < edges; ++edge) {
            batch.tags.push_back(program.tag.bits(successors + edge * words()));
            program.tag.write(successors + edge * words(), 0);
        }
        uint32_t* hashes = batch.hashes.extend(edges);
        for (size_t edge = 0; edge < edges; ++edge) hashes[edge] = this->hash(successors + edge * words());
        program.measure.of(successors, measured, words(), batch.measures.extend(measured));
    }
};

}  // namespace sgps
