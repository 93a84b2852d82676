// Which expressions and updates of a program can meet no fault.
#pragma once

#include "sgps_storm/explore/merging/reads.hpp"
#include "sgps_storm/explore/packed_program.hpp"

namespace sgps {

struct Faultless {
    std::vector<uint8_t> expressions;  // Whether it has no fault in any state
    std::vector<uint8_t> updates;      // Whether its assignments have none wherever its command is enabled

    explicit Faultless(const PackedProgram& program) {
        ReadFinder finder(program.all);
        Heartbeat heart;
        for (size_t index = 0; index < program.all.nodes.size(); ++index)
            expressions.push_back(finder.is_always_safe(index));
        for (size_t command = 0; command < program.commands.size(); ++command) {
            const size_t mark = finder.narrowings(), work = finder.work();
            const bool is_enabled = finder.assume(program.guards[command].expression, true);
            for (size_t update = program.commands[command].first; update < program.commands[command].last; ++update) {
                bool is_safe = true;
                for (size_t at = program.written_ends[update]; is_enabled && at < program.written_ends[update + 1];
                     ++at) {
                    const auto [variable, value] = program.written[at];
                    is_safe = is_safe && !finder.may_fault(value) && finder.fits(value, program.all.fields[variable]);
                }
                updates.push_back(is_safe);
            }
            finder.widen(mark);
            heart.beat(1 + finder.work() - work);
        }
    }
};

}  // namespace sgps
