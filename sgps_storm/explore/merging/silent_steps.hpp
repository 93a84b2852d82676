// Takes the actions of a Markov automaton that leave no choice, and resets the variables that can no longer matter.
// silent_steps.py, saturation.py and cone.py say why the result is equivalent.
#pragma once

#include <atomic>
#include <thread>

#include "sgps_storm/explore/packed_program.hpp"

namespace sgps {

class SilentSteps final : public StateMap {
    // A cycle of actions never ends, so the search gets a state after at most so many.
    static constexpr size_t MOST_STEPS = 256;

    // What one thread needs.
    struct Workspace {
        ExpressionEvaluator evaluator;
        std::vector<uint32_t> enabled;
        std::vector<Word> next, reset, ahead;
        std::vector<uint32_t> pending;
        std::vector<uint8_t> is_live;
        const uint32_t *first = nullptr, *last = nullptr;  // The commands of an enabled move
        bool is_forced = false;                            // Whether that move is as good as any
        bool only_flags = false;                           // Whether it and all others set flags
        Heartbeat heart{};
    };
    const uint64_t identity = [] {
        static std::atomic<uint64_t> made{0};
        return ++made;
    }();
    mutable std::mutex mutex;
    mutable std::map<std::thread::id, Workspace> workspaces;
    std::vector<Word> seen;  // The bits that the atoms read

    Workspace& workspace(size_t words) const {
        thread_local std::pair<uint64_t, Workspace*> last;
        if (last.first != identity) {
            std::lock_guard lock(mutex);
            Workspace fresh{ExpressionEvaluator(program.all, false), {}, {}, {}, {}, {}, {}};
            fresh.enabled.resize(program.commands.size() + 1);
            last = {identity, &workspaces.try_emplace(std::this_thread::get_id(), std::move(fresh)).first->second};
        }
        last.second->next.resize(words);
        return *last.second;
    }

    bool is_seen(uint32_t variable) const {
        const Field& field = program.all.fields[variable];
        return seen[field.word] >> field.shift & field.mask;
    }

    // Finds an enabled move, if there is one. Among those that set flags, one that the atoms see comes last.
    bool find_move(Workspace& own, const Word* state) const {
        own.heart.beat(16 + program.commands.size() / 8);
        own.evaluator.enter(state);
        const uint32_t *at = own.enabled.data(), *end = program.index->find(own.evaluator, own.enabled.data());
        size_t ways = 0, with_flags = 0;
        while (at < end) {
            const PackedProgram::Command& command = program.commands[*at];
            const uint32_t* first = at++;
            uint32_t met = command.part == 0;
            for (; command.parts > 1 && at < end && program.commands[*at].move == command.move; ++at)
                met += program.commands[*at].part == met;
            if (met < command.parts) continue;
            if (!ways || (flags[*first] != NONE && !is_seen(flags[*first]))) {
                own.first = first;
                own.last = at;
            }
            ways += at - first == command.parts ? 1 : 2;
            with_flags += flags[*first] != NONE;
        }
        own.is_forced = ways == 1 || ways == with_flags;
        own.only_flags = ways && ways == with_flags;
        return ways;
    }

    // Takes the move that has been found, unless it is left to chance, earns, has a fault or must not show.
    bool step(Workspace& own, Word* state, bool may_show = false) const {
        ExpressionEvaluator& evaluator = own.evaluator;
        Word *next = own.next.data(), visible = 0;
        std::copy_n(state, own.next.size(), next);
        for (const uint32_t* command = own.first; command < own.last; ++command) {
            if (!is_plain[*command]) return false;
            const size_t update = program.commands[*command].first;
            for (size_t at = program.written_ends[update]; at < program.written_ends[update + 1]; ++at) {
                const Field& field = program.all.fields[program.written[at].first];
                const int64_t value = evaluator.integer(program.written[at].second);
                if (evaluator.has_failed() || value < field.low || value > field.high) return false;
                field.write(next, value);
            }
        }
        for (size_t word = 0; word < seen.size(); ++word) visible |= (state[word] ^ next[word]) & seen[word];
        for (size_t atom = 0; visible && !may_show && atom < program.observer.atoms.size(); ++atom) {
            evaluator.enter(state);
            const int64_t before = evaluator.integer(program.observer.atoms[atom]);
            evaluator.enter(next);
            if (evaluator.integer(program.observer.atoms[atom]) != before || evaluator.has_failed()) return false;
        }
        std::copy_n(next, own.next.size(), state);
        return true;
    }

    // Returns whether it has come to a state in which time passes.
    bool pass(Workspace& own, Word* state, size_t words) const {
        for (size_t steps = 0; steps < MOST_STEPS; ++steps) {
            if (confluence) confluence->apply(state, 1, words);
            if (!find_move(own, state)) return true;
            if (!(passes && own.is_forced && step(own, state))) return false;
        }
        return own.only_flags = false;
    }

    // Finds the cone of influence of a state.
    void find_live(Workspace& own, const Word* state) const {
        own.is_live.assign(needs.size(), 0);
        own.pending.resize(needs.size());
        uint8_t* is_live = own.is_live.data();
        uint32_t* top = own.pending.data();
        auto add = [&](uint32_t node) {
            if (!std::exchange(is_live[node], 1)) *top++ = node;
        };
        auto holds = [&](std::pair<uint32_t, Word> cut) {
            return cut.second >> program.all.fields[cut.first].bits(state) & 1;
        };
        std::for_each(roots.begin(), roots.end(), add);
        while (top != own.pending.data()) {
            const uint32_t node = *--top;
            auto cut = std::find_if(cuts[node].begin(), cuts[node].end(), holds);
            if (cut == cuts[node].end()) std::for_each(needs[node].begin(), needs[node].end(), add);
            else is_live[cut->first] = 1;
        }
    }

    // Replaces a state in which time passes by another such state.
    void forget(Workspace& own, Word* state, size_t words) const {
        find_live(own, state);
        own.reset.assign(state, state + words);
        Word* reset = own.reset.data();
        for (auto [variable, value] : blanks)
            if (!own.is_live[variable]) program.all.fields[variable].write(reset, value);
        if (!std::equal(reset, reset + words, state) && come_to_rest(own, reset)) std::copy_n(reset, words, state);
    }

    // Takes moves whose order does not matter, until time passes. Returns false if it does not get there.
    bool come_to_rest(Workspace& own, Word* state) const {
        for (size_t steps = 0; find_move(own, state);)
            if (++steps > MOST_STEPS || !step(own, state, true)) return false;
        return true;
    }

    // All moves of the state set the flag that the atoms see. What is dead once time passes is forgotten already, if
    // that leaves a state with only such moves.
    void forget_ahead(Workspace& own, Word* state, size_t words) const {
        const Field& flag = program.all.fields[flags[*own.first]];
        own.ahead.assign(state, state + words);
        Word* ahead = own.ahead.data();
        if (!come_to_rest(own, ahead)) return;
        forget(own, ahead, words);
        flag.write(ahead, flag.read(state));
        if (find_move(own, ahead) && own.only_flags && is_seen(flags[*own.first])) std::copy_n(ahead, words, state);
    }

  public:
    PackedProgram program;                 // Only the actions. Its observer has the atoms
    std::vector<uint8_t> is_plain;         // For each command: whether it has one outcome, and earns nothing
    std::vector<uint32_t> flags;           // For each command: the variable that it sets as a flag, or NONE
    bool passes = false;                   // Whether a state with one choice may be skipped
    const StateMap* confluence = nullptr;  // Applied before each step
    // The fields of `Cone`.
    std::vector<uint32_t> roots;
    std::vector<std::vector<uint32_t>> needs;
    std::vector<std::vector<std::pair<uint32_t, Word>>> cuts;
    std::vector<std::pair<uint32_t, int64_t>> blanks;

    // It comes once, after the fields have been set.
    void finish() {
        seen.resize(program.all.words);
        for (uint32_t atom : program.observer.atoms)
            for (size_t word = 0; word < seen.size(); ++word) seen[word] |= program.all.mask(atom)[word];
        program.finish();
    }

    void apply(Word* states, size_t count, size_t words) const override {
        Workspace& own = workspace(words);
        for (Word *state = states, *end = states + count * words; state < end; state += words) {
            own.evaluator.fault.cause = FaultCause::NO_FAULT;
            try {
                const bool is_timed = pass(own, state, words);
                if (blanks.empty()) continue;
                if (is_timed) forget(own, state, words);
                else if (own.only_flags && is_seen(flags[*own.first])) forget_ahead(own, state, words);
            } catch (const Fault&) {
                // The search meets it again, if it expands this state.
            }
        }
    }
};

}  // namespace sgps
