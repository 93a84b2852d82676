// The commands that make each row of an explored program.
#pragma once

#include <string>
#include <unordered_map>

#include "sgps_storm/explore/packed_program.hpp"

namespace sgps {

// The sets are numbered by their first rows, after the empty set.
class CommandSets {
    using Set = std::u32string;  // Ascending. A string has a hash, and holds a few items without an allocation
    struct Part {
        const uint32_t *first, *last, *pick;
    };
    std::unordered_map<Set, uint64_t> numbers;
    std::vector<Part> parts;
    Set row;
    Heartbeat heart;

    void end_row() {
        auto [found, is_new] = numbers.try_emplace(row, numbers.size());
        if (is_new) {
            for (uint32_t command : row) commands.push_back(command);
            ends.push_back(commands.size());
        }
        of_rows.push_back(found->second);
        heart.beat(8 + row.size());
        row.clear();
    }

    // A row for each way to pick one command of each part. The last part varies fastest.
    void add_choices() {
        for (bool more = true; more;) {
            for (const Part& part : parts) row.push_back(*part.pick);
            end_row();
            more = false;
            for (auto part = parts.rbegin(); part != parts.rend() && !more; ++part)
                if (!(more = ++part->pick < part->last)) part->pick = part->first;
        }
    }

    // Adds the rows of a state with these enabled commands. In a chain, its one row has all moves.
    void add_state(const PackedProgram& program, const uint32_t* at, const uint32_t* end) {
        const size_t before = of_rows.size();
        while (at < end) {
            const PackedProgram::Command& first = program.commands[*at];
            for (parts.clear(); at < end && program.commands[*at].move == first.move; parts.back().last = ++at)
                if (parts.empty() || program.commands[*at].part != program.commands[at[-1]].part)
                    parts.push_back({at, at, at});
            if (parts.size() != first.parts) continue;
            if (program.has_choices) add_choices();
            else row.append(parts[0].first, at);
        }
        if (of_rows.size() == before) end_row();
    }

  public:
    Array<uint64_t> of_rows, commands, ends;  // A set has the commands from the end of the one before to its own

    // `states` are packed, with `stride` words for each. One that is not explored has a row without commands.
    void find(const PackedProgram& program, View<Word> states, size_t stride, View<uint8_t> is_explored) {
        assert(stride >= program.all.words && states.size() == stride * is_explored.size());
        end_row();
        of_rows.clear();
        ExpressionEvaluator evaluator(program.all);
        std::vector<uint32_t> enabled(program.commands.size() + 1);
        for (size_t state = 0; state < is_explored.size(); ++state) {
            evaluator.enter(&states[state * stride]);
            uint32_t* first = enabled.data();
            add_state(program, first, is_explored[state] ? program.index->find(evaluator, first) : first);
        }
    }
};

}  // namespace sgps
