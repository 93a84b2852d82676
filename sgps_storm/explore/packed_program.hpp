// A PRISM or JANI program in the form that runs on packed states.
#pragma once

#include <memory>

#include "sgps_storm/base/team.hpp"
#include "sgps_storm/explore/guards.hpp"
#include "sgps_storm/explore/intervals.hpp"
#include "sgps_storm/explore/merging/state_map.hpp"

namespace sgps {

// A progress measure, which no transition lowers: some variables as the digits of one number, each counted up or down.
struct ProgressMeasure {
    struct Digit {
        Field field;
        bool falls;
    };
    std::vector<Digit> digits;  // The most significant first. They have at most 63 bits in all

    SGPS_VECTORISED void of(const Word* __restrict states, size_t count, size_t words,
                            int64_t* __restrict measures) const {
        std::fill_n(measures, count, 0);
        for (const Digit digit : digits) {
            const Word *word = states + digit.field.word, mask = digit.field.mask, flip = digit.falls ? mask : 0;
            const uint32_t shift = digit.field.shift, bits = __builtin_popcountll(mask);
            for (size_t at = 0; at < count; ++at)
                measures[at] = measures[at] << bits | ((word[at * words] >> shift & mask) ^ flip);
        }
    }
};

// An automaton that reads the atoms of each state, and whose own state is the last variable.
struct Observer {
    std::vector<uint32_t> atoms;
    std::vector<uint32_t> moves;  // By state and letter: a sink, or a state plus SINKS. Atom i is bit i of a letter
    std::vector<uint64_t> marks;
};

// Sends states to bisimilar ones, by one map after another. Without a map, each state represents itself.
struct Representative {
    std::vector<const StateMap*> maps;

    [[gnu::always_inline]] void apply(Word* states, size_t count, size_t words) const {
        for (const StateMap* map : maps) map->apply(states, count, words);
    }
};

// The commands, rewards and observer of a program, over packed states.
struct PackedProgram {
    struct Assignment {
        Field field, source;  // The value is the bits of `source` plus `offset`, unless there is an `expression`
        int64_t offset;
        uint32_t variable, expression;
    };
    struct Update {
        uint32_t weight;
        uint32_t first, last;  // Its assignments, but for those of constants
        double chance = 0;     // Of a fixed command: the weight, times the rate
    };
    struct Command {
        uint32_t rate;  // Or NONE
        uint32_t first, last;
        bool sums_to_one;
        uint32_t move, part, parts;
        // The sum of its chances if it is fixed: its weights are constants, and positive, and without a fault.
        double mass = 0;

        bool is_sure() const { return mass == 1 && last == first + 1; }
    };

    Expressions all;
    bool has_choices = false, continuous = false;
    bool storms_meaning = false;  // A deadlock has no reward
    std::vector<Guard> guards;
    std::vector<Command> commands;
    std::vector<Update> updates;
    std::vector<Assignment> assignments;
    std::vector<Word> kept, set;  // For each update, the bits that no constant is written to, and the constants
    std::vector<std::pair<uint32_t, uint32_t>> written;   // Every assignment, by variable and expression
    std::vector<uint32_t> written_ends{0};                // For each update
    std::vector<uint32_t> state_rewards, action_rewards;  // The latter by command, and then by reward
    Observer observer;
    ProgressMeasure measure;
    Representative representative;
    Field
        tag{};  // Spare bits in which a successor says what its edge costs, so that no edge of another cost is its twin
    std::unique_ptr<GuardIndex> index;

    // `code` has for each command: guard, rate, whether it sums to 1, move, part, parts, and its number of updates.
    // For each of those follow: weight, the number of assignments, and then each one's variable and value.
    void read(const std::vector<int64_t>& code) {
        for (size_t at = 0; at < code.size();) {
            auto next = [&] { return uint32_t(code[at++]); };
            uint32_t guard = next(), rate = next(), sums = next(), move = next(), part = next(), parts = next(),
                     count = next();
            guards.push_back({guard, move, part, parts});
            commands.push_back(
                {rate, uint32_t(updates.size()), uint32_t(updates.size() + count), bool(sums), move, part, parts});
            while (count--) {
                updates.push_back({next(), uint32_t(assignments.size()), 0});
                kept.resize(kept.size() + all.words, ~Word(0));
                set.resize(kept.size());
                for (uint32_t left = next(); left--;) {
                    uint32_t variable = next();
                    add_assignment(variable, next());
                }
                updates.back().last = assignments.size();
                written_ends.push_back(written.size());
            }
        }
    }

    // Takes the highest `bits` of the last variable for the tag. Each update sets some, beside those of other parts.
    void tag_updates(const std::vector<uint32_t>& tags, uint32_t bits) {
        assert(tags.size() == updates.size());
        tag = all.fields.back();
        tag.shift += __builtin_popcountll(tag.mask) - bits;
        tag.mask = (Word(1) << bits) - 1;
        for (size_t update = 0; update < tags.size(); ++update)
            set[update * all.words + tag.word] |= Word(tags[update]) << tag.shift;
    }

    bool is_one(double sum) const {
        return std::abs(sum - 1) <= (all.like_storm ? ROW_SUM_ROUNDING : ROW_SUM_TOLERANCE);
    }

    // Builds the index of guards and the tables of expressions. It comes once, before any state is expanded.
    void finish() {
        assert(!index);
        for (Command& command : commands) fix(command);
        index = std::make_unique<GuardIndex>(all, guards);
        std::vector<uint32_t> roots = observer.atoms;
        index->add_tests(roots);
        roots.insert(roots.end(), state_rewards.begin(), state_rewards.end());
        roots.insert(roots.end(), action_rewards.begin(), action_rewards.end());
        for (const Update& update : updates) roots.push_back(update.weight);
        for (const Command& command : commands) roots.push_back(command.rate);
        for (const Assignment& assignment : assignments) roots.push_back(assignment.expression);
        roots.erase(std::remove(roots.begin(), roots.end(), NONE), roots.end());
        prepare(all, roots);
    }

    // For every assignment, in order: the least and the most by which it can change its variable, given its guard.
    void find_changes(std::vector<double>& changes) const {
        Box box(all);
        Heartbeat heart;
        std::vector<uint32_t> parts;
        for (size_t command = 0; command < commands.size(); ++command) {
            parts.clear();
            all.conjuncts(guards[command].expression, parts);
            std::vector<std::pair<uint32_t, std::pair<int64_t, int64_t>>> before;
            for (uint32_t part : parts) {
                const Expression& node = all.nodes[part];
                if (node.op != Op::RANGE && node.op != Op::VARIABLE) continue;
                auto [least, most] = node.op == Op::RANGE ? all.allowed(node) : std::pair<int64_t, int64_t>(1, 1);
                auto old = before.emplace_back(node.detail, box.ranges[node.detail]).second;
                box.set(node.detail, {std::max(least, old.first), std::min(most, old.second)});
            }
            for (size_t at = written_ends[commands[command].first]; at < written_ends[commands[command].last]; ++at) {
                Interval change = box.excess(written[at].second, written[at].first);
                changes.insert(changes.end(), {change.least, change.most});
                heart.beat(16);
            }
            for (size_t turn = before.size(); turn--;) box.set(before[turn].first, before[turn].second);
        }
    }

  private:
    void fix(Command& command) {
        auto constant = [&](uint32_t index) {
            const Expression& node = all.nodes[index];
            return node.op != Op::CONSTANT || node.is_careful ? 0
                   : node.is_real                             ? node.value.real
                                                              : double(node.value.integer);
        };
        double rate = command.rate == NONE ? 1 : constant(command.rate), sum = 0;
        for (size_t number = command.first; number < command.last; ++number) {
            sum += constant(updates[number].weight);
            if (!(rate > 0 && (updates[number].chance = rate * constant(updates[number].weight)) > 0)) return;
        }
        if (!command.sums_to_one || is_one(sum)) command.mass = rate * sum;
    }

    void add_assignment(uint32_t variable, uint32_t expression) {
        written.emplace_back(variable, expression);
        const Field& field = all.fields[variable];
        const Expression& node = all.nodes[expression];
        if (node.op == Op::CONSTANT && field.low <= node.value.integer && node.value.integer <= field.high) {
            kept[kept.size() - all.words + field.word] &= ~(field.mask << field.shift);
            return field.write(&set[set.size() - all.words], node.value.integer);
        }
        Assignment assignment{field, node.field, node.field.low, variable, node.op == Op::VARIABLE ? NONE : expression};
        if ((node.op == Op::ADD || node.op == Op::SUBTRACT) && node.count == 2) {
            const Expression &left = all.nodes[all.operand(node, 0)], &right = all.nodes[all.operand(node, 1)];
            if (left.op == Op::VARIABLE && right.op == Op::CONSTANT && std::abs(right.value.integer) < 1 << 30)
                assignment = {field, left.field, left.field.low + (node.op == Op::ADD ? 1 : -1) * right.value.integer,
                              variable, NONE};
        }
        assignments.push_back(assignment);
    }
};

}  // namespace sgps
