// A breadth-first search in which any thread expands states, and one takes the results in order.
// So the numbers of the states do not depend on the threads.
#pragma once

#include <chrono>

#include "sgps_storm/base/team.hpp"
#include "sgps_storm/explore/expander.hpp"

namespace sgps {

// Counts the states, and notices which variables are still growing.
class StateCounter {
    const Expressions& all;
    Heartbeat heart;

  public:
    size_t states = 0, transitions = 0, deadlocks = 0;
    size_t limit = MAX_STATES - 1, limit_while_growing = SIZE_MAX;
    // No batch goes past this many states, so sgps_storm.base.progress.checkpoint hears the same for any threads.
    size_t checkpoint = 512;
    size_t handed_out = 0;            // The states that are counted, and those that are being expanded
    std::vector<uint32_t> unbounded;  // The variables that have no range
    std::vector<int64_t> extremes;    // Of each of those, the value that is furthest from 0
    std::vector<size_t> grown_at;     // And the count of states when that was seen

    explicit StateCounter(const Expressions& all) : all(all) {}

    // The place in `unbounded` of a variable that has grown in the latter half of the search, or NONE.
    uint32_t growing() const {
        auto latest = std::max_element(grown_at.begin(), grown_at.end());
        return latest != grown_at.end() && 2 * *latest > states ? latest - grown_at.begin() : NONE;
    }

    template <class Number>
    void count(const Batch<Number>& batch) {
        states += batch.notes.size();
        transitions += batch.weights.size();
        for (uint32_t note : batch.notes) deadlocks += bool(note & DEADLOCKED);
        extremes.resize(unbounded.size());
        grown_at.resize(unbounded.size());
        for (size_t place = 0; place < unbounded.size(); ++place) {
            for (size_t at = 0; at < batch.states.size(); at += all.words) {
                int64_t value = all.fields[unbounded[place]].read(&batch.states[at]);
                if (std::abs(value) > std::abs(extremes[place])) {
                    extremes[place] = value;
                    grown_at[place] = states;
                }
            }
        }
        if (states > limit || (states > limit_while_growing && growing() != NONE)) throw TooMany();
        heart.beat(4 * batch.weights.size() + 16, states);
        if (states < checkpoint) return;
        checkpoint += checkpoint / 4;
        call_python("sgps_storm.base.progress", "checkpoint", "n", Py_ssize_t(transitions));
    }
};

template <size_t WIDTH, class Arithmetic>
class BreadthFirstSearch {
    using Number = typename Arithmetic::Number;
    static constexpr size_t RING = 64, EDGES_A_BATCH = 1024, FEW_EDGES = 128;

    struct alignas(64) Handover {
        Batch<Number> batch;
        std::exception_ptr failure;
        bool needs_python = false;
        std::atomic<bool> done{false};
    };
    struct alignas(64) Member {
        Expander<WIDTH, Arithmetic> expander;
    };
    Handover ring[RING];
    alignas(64) std::atomic<size_t> offered{0};
    alignas(64) std::atomic<size_t> claimed{0};
    alignas(64) std::atomic<bool> over{false};
    size_t taken = 0, depth;
    std::vector<Member> members;
    Team team;

    // Expands the next batch that is on offer. Returns false if there is none.
    bool help(size_t member) {
        size_t turn = claimed;
        if (turn >= offered.load(std::memory_order_acquire)) return false;
        if (!claimed.compare_exchange_strong(turn, turn + 1)) return true;
        Handover& slot = ring[turn % RING];
        try {
            members[member].expander.expand(slot.batch);
        } catch (const NeedsPython&) {
            slot.needs_python = true;
        } catch (...) {
            if (!member && PyErr_Occurred()) throw;
            slot.failure = std::current_exception();
        }
        slot.done.store(true, std::memory_order_release);
        return true;
    }

    // About how many states have so many edges.
    size_t states_with(size_t edges) const { return edges * (counter.states + 1) / (counter.transitions + edges) + 1; }

    // How many states have been found but not yet handed out, and lie within the budget and the checkpoint.
    size_t waiting() const {
        assert(next_state <= std::min(set.size(), budget));
        return std::min(std::min(set.size(), budget) - next_state, counter.checkpoint - counter.handed_out);
    }

  public:
    StateSet<WIDTH> set;
    StateCounter& counter;
    size_t next_state = 0;     // The first that has not been handed out for expansion
    size_t budget = SIZE_MAX;  // No state from this number on is expanded. It is at least `next_state`

    BreadthFirstSearch(const PackedProgram& program, Arithmetic& numbers, StateCounter& counter, size_t threads,
                       bool wants_commands)
        : depth(std::min(RING, 8 * threads)), team(threads), set(program.all.words), counter(counter) {
        for (size_t member = 0; member < team.size(); ++member) {
            members.push_back({{program, numbers}});
            members.back().expander.wants_commands = wants_commands;
        }
    }

    // Runs `work` with the other threads standing by.
    template <class Work>
    void with_helpers(Work work) {
        over = false;
        team.run(team.size(), [&](size_t task, size_t member) {
            if (!task) {
                std::unique_ptr<std::atomic<bool>, void (*)(std::atomic<bool>*)> end(&over,
                                                                                     [](auto* flag) { *flag = true; });
                return work();
            }
            for (size_t turns = 0; !over; turns = help(member) ? 0 : turns + 1) {
                if (turns > 1000)
                    std::this_thread::sleep_for(std::chrono::microseconds(std::min<size_t>(turns - 950, 500)));
                else if (turns) relax(turns);
            }
        });
    }

    void restart(size_t expected) {
        assert(taken == offered);
        set.clear(expected);
        next_state = 0;
    }

    // Hands the states that are waiting to whichever thread is free.
    void offer(size_t room = RING) {
        assert(room <= RING);
        size_t most = states_with(EDGES_A_BATCH), least = states_with(FEW_EDGES);
        while (offered - taken < room) {
            size_t count = std::min(waiting(), std::clamp(waiting() / 4, least, most));
            if (count < least) return;
            Handover& slot = ring[offered % RING];
            slot.batch.states.clear();
            slot.done.store(false, std::memory_order_relaxed);
            slot.batch.states.append(set[next_state], set[next_state + count]);
            next_state += count;
            counter.handed_out += count;
            offered.fetch_add(1, std::memory_order_release);
        }
    }

    // Calls `take(batch)` for all states within the budget in order, also for those that it adds to the set.
    template <class Take>
    void run(Take take) {
        Heartbeat heart;
        for (size_t turns = 0;;) {
            if (members.size() > 1) offer(depth);
            if (taken == offered) {
                if (!waiting()) return;
                Batch<Number>& batch = ring[taken % RING].batch;
                size_t count = std::min(waiting(), states_with(EDGES_A_BATCH));
                batch.states.clear();
                batch.states.append(set[next_state], set[next_state + count]);
                next_state += count;
                counter.handed_out += count;
                members[0].expander.expand(batch);
                counter.count(batch);
                take(batch);
            } else if (Handover& slot = ring[taken % RING]; slot.done.load(std::memory_order_acquire)) {
                if (slot.failure) std::rethrow_exception(slot.failure);
                if (std::exchange(slot.needs_python, false)) members[0].expander.expand(slot.batch);
                counter.count(slot.batch);
                take(slot.batch);
                ++taken;
                turns = 0;
            } else if (!help(0)) {
                relax(turns++);
                heart.beat(16, counter.states);
            }
        }
    }
};

}  // namespace sgps
