// Finds the variables that are dead at each value of a control variable (van de Pol and Timmer, 2009).
//
// Two states are bisimilar if they have one value of the control variable, and agree on the variables that are live
// at that value. Those are the least solution of a backward data flow over the values. All states count, whether they
// can be reached or not, since another reduction may lead to any of them.
#pragma once

#include "sgps_storm/explore/merging/reads.hpp"
#include "sgps_storm/explore/packed_program.hpp"

namespace sgps {

class Liveness {
    static constexpr int64_t MOST_VALUES = 1 << 14;

    // A command that moves alone, or all commands of a move with several parts.
    struct Unit {
        uint32_t first, last;
        VariableSet mentioned;  // What it reads or writes
    };
    // An assignment that reads variables. They are live if the assigned one is live afterwards.
    struct Flow {
        uint32_t variable;
        VariableSet reads;
    };
    // What one update does, or any of several.
    struct Effect {
        VariableSet written;  // Surely
        std::vector<Flow> flows;
        int64_t least, most;  // The next value of the control variable, less its lowest
    };
    // A unit at one value. It has one effect of the part that may write the control variable, and that of the others.
    struct Transition {
        std::vector<Effect> leading;
        Effect others;
    };
    struct Node {
        VariableSet live;
        std::vector<Transition> transitions;
        bool is_decided = false;
    };

    const PackedProgram& program;
    const Expressions& all;
    const std::vector<uint32_t> atoms;
    ReadFinder finder;
    const VariableSet nothing;
    std::vector<Unit> units;
    std::vector<std::vector<uint32_t>> mentions, readers;  // For each variable, the units
    VariableSet observed;                                  // What the observer reads
    uint32_t control = NONE;
    int64_t current = 0;  // The control variable's value, less its lowest
    size_t steps = 0, most_work;
    Heartbeat heart;

    // Counts work. Returns false once there has been too much.
    bool spend(size_t work) {
        heart.beat(work);
        return (steps += work) + finder.work() <= most_work;
    }

    // Calls `each` with the variable and the expression of each assignment of some updates.
    template <class Each>
    void for_assignments(uint32_t first, uint32_t last, Each each) const {
        for (size_t at = program.written_ends[first]; at < program.written_ends[last]; ++at)
            each(program.written[at].first, program.written[at].second);
    }

    // Calls `each` with the rate, the weights and the rewards of a command.
    template <class Each>
    void for_numbers(uint32_t index, Each each) const {
        const PackedProgram::Command& command = program.commands[index];
        const size_t rewards = program.state_rewards.size();
        if (command.rate != NONE) each(command.rate);
        for (size_t update = command.first; update < command.last; ++update) each(program.updates[update].weight);
        for (size_t at = index * rewards; at < (index + 1) * rewards; ++at)
            if (program.action_rewards[at] != NONE) each(program.action_rewards[at]);
    }

    void find_units() {
        for (uint32_t index = 0; index < program.commands.size(); ++index) {
            const PackedProgram::Command& command = program.commands[index];
            if (command.parts == 1 || !index || program.commands[index - 1].move != command.move)
                units.push_back({index, index, nothing});
            VariableSet& mentioned = units.back().mentioned;
            ++units.back().last;
            mentioned.add(all.mask(program.guards[index].expression));
            for_numbers(index, [&](uint32_t number) { mentioned.add(all.mask(number)); });
            for_assignments(command.first, command.last, [&](uint32_t variable, uint32_t value) {
                mentioned.add(all.fields[variable]);
                mentioned.add(all.mask(value));
            });
        }
    }

    Effect effect_of(uint32_t update, VariableSet& live) {
        Effect effect{nothing, {}, current, current};
        for_assignments(update, update + 1, [&](uint32_t variable, uint32_t value) {
            const Field& field = all.fields[variable];
            effect.written.add(field);
            if (variable == control) {
                const Interval next = finder.interval(value);
                effect.least = int64_t(std::clamp<double>(next.least, field.low, field.high)) - field.low;
                effect.most = int64_t(std::clamp<double>(next.most, field.low, field.high)) - field.low;
            }
            if (variable == control || finder.may_fault(value) || !finder.fits(value, field))
                return finder.add_reads(value, live);
            if (live.covers(all.mask(value))) return;
            effect.flows.push_back({variable, nothing});
            finder.add_reads(value, effect.flows.back().reads);
        });
        spend(4 + all.words * (1 + effect.flows.size()));
        return effect;
    }

    // Runs `work` with the box narrowed by a command's guard, unless that is surely false.
    template <class Work>
    void if_enabled(uint32_t command, Work work) {
        const uint32_t guard = program.guards[command].expression;
        if (finder.is_surely(guard, false)) return;
        const size_t mark = finder.narrowings();
        if (finder.assume(guard, true) && !finder.is_surely(guard, false)) work();
        finder.widen(mark);
    }

    void add_unit(const Unit& unit, Node& node) {
        auto guard = [&](uint32_t command) { return program.guards[command].expression; };
        std::vector<uint32_t> enabled;
        uint32_t parts = 0;
        bool may_fault = false;
        for (uint32_t command = unit.first; command < unit.last; ++command) {
            may_fault |= finder.may_fault(guard(command));
            if_enabled(command, [&] {
                enabled.push_back(command);
                parts += program.commands[command].part == parts;
            });
        }
        spend(unit.last - unit.first);
        // Whether the explorer comes to evaluate a faulty guard can depend on any other of its move.
        for (uint32_t command = unit.first; may_fault && command < unit.last; ++command)
            node.live.add(all.mask(guard(command)));
        if (parts < program.commands[unit.first].parts) return;
        for (uint32_t command : enabled) finder.add_reads(guard(command), node.live);
        std::vector<std::vector<Effect>> effects(parts);
        uint32_t leader = 0;
        for (uint32_t index : enabled) {
            const PackedProgram::Command& command = program.commands[index];
            if_enabled(index, [&] {
                for_numbers(index, [&](uint32_t number) { finder.add_reads(number, node.live); });
                for (uint32_t update = command.first; update < command.last; ++update) {
                    const Effect& effect = effects[command.part].emplace_back(effect_of(update, node.live));
                    if (control != NONE && effect.written.has(all.fields[control])) leader = command.part;
                }
            });
        }
        Effect others{nothing, {}, 0, 0};
        for (uint32_t part = 0; part < parts; ++part) {
            if (part == leader || effects[part].empty()) continue;
            VariableSet written = effects[part][0].written;
            for (Effect& effect : effects[part]) {
                written.keep_only(effect.written);
                std::move(effect.flows.begin(), effect.flows.end(), std::back_inserter(others.flows));
            }
            others.written.add(written);
        }
        node.transitions.push_back({std::move(effects[leader]), std::move(others)});
    }

    // Whether the observer gives its verdict in every state of the box, whatever its own state.
    bool is_decided() {
        const Observer& observer = program.observer;
        const size_t letters = size_t(1) << observer.atoms.size();
        size_t known = 0, truths = 0;
        for (size_t atom = 0; atom < observer.atoms.size(); ++atom) {
            const bool holds = finder.is_surely(observer.atoms[atom], true);
            known |= size_t(holds || finder.is_surely(observer.atoms[atom], false)) << atom;
            truths |= size_t(holds) << atom;
        }
        for (size_t cell = 0; cell < observer.moves.size(); ++cell, ++steps)
            if ((cell % letters & known) == truths && observer.moves[cell] >= SINKS) return false;
        return !observer.moves.empty();
    }

    // The node of the current box, with what its states read themselves.
    Node start_node() {
        Node node{nothing, {}, is_decided()};
        if (control != NONE) node.live.add(all.fields[control]);
        for (uint32_t atom : atoms) finder.add_reads(atom, node.live);
        if (!node.is_decided)
            for (uint32_t reward : program.state_rewards) finder.add_reads(reward, node.live);
        return node;
    }

    // Adds what an effect reads in order to give the variables `after` their values.
    void add_flows(const Effect& effect, const VariableSet& after, VariableSet& before) {
        for (const Flow& flow : effect.flows)
            if (after.has(all.fields[flow.variable])) before.add(flow.reads);
        steps += effect.flows.size();
    }

    // Returns false if the work has run out.
    bool solve(std::vector<Node>& nodes) {
        VariableSet after = nothing, before = nothing;
        for (bool has_grown = true, falls = true; std::exchange(has_grown, false); falls = !falls) {
            for (size_t turn = 0; turn < nodes.size(); ++turn) {
                Node& node = nodes[falls ? nodes.size() - 1 - turn : turn];
                before = node.live;
                for (const Transition& transition : node.transitions) {
                    for (const Effect& effect : transition.leading) {
                        after = nothing;
                        for (int64_t next = effect.least; next <= effect.most; ++next) after.add(nodes[next].live);
                        for (size_t word = 0; word < all.words; ++word)
                            node.live.bits[word] |=
                                after.bits[word] & ~(effect.written.bits[word] | transition.others.written.bits[word]);
                        add_flows(effect, after, node.live);
                        add_flows(transition.others, after, node.live);
                        if (!spend((effect.most - effect.least + 2) * (1 + all.words / 8))) return false;
                    }
                }
                has_grown |= node.live.bits != before.bits;
            }
        }
        return true;
    }

    // The cone of influence, which is the data flow without a control variable. Notes who reads what in it.
    bool find_cone() {
        std::vector<Node> nodes{start_node()};
        for (const Unit& unit : units) add_unit(unit, nodes[0]);
        if (!solve(nodes)) return false;
        cone = nodes[0].live;
        for (uint32_t number = 0; number < units.size(); ++number) {
            Node own{nothing, {}};
            add_unit(units[number], own);
            for (const Transition& transition : own.transitions) {
                add_flows(transition.others, cone, own.live);
                for (const Effect& effect : transition.leading) add_flows(effect, cone, own.live);
            }
            for (uint32_t variable = 0; variable < all.fields.size(); ++variable) {
                if (!units[number].mentioned.has(all.fields[variable])) continue;
                mentions[variable].push_back(number);
                if (own.live.has(all.fields[variable])) readers[variable].push_back(number);
            }
            heart.beat(all.fields.size());
        }
        return true;
    }

    // A unit that does not mention the control variable is the same loop at each of its values.
    VariableSet read_by_other_units() {
        VariableSet found = nothing;
        auto is_other = [&](uint32_t unit) { return !units[unit].mentioned.has(all.fields[control]); };
        for (uint32_t variable = 0; variable < all.fields.size(); ++variable)
            if (std::any_of(readers[variable].begin(), readers[variable].end(), is_other))
                found.add(all.fields[variable]);
        spend(all.fields.size() / 4);
        return found;
    }

    // The values of the control variable, less its lowest, outside which a unit has neither a move nor a fault.
    std::pair<int64_t, int64_t> values_for(const Unit& unit) {
        const Field& field = all.fields[control];
        std::pair<int64_t, int64_t> hull{field.high - field.low + 1, -1};
        for (uint32_t command = unit.first; command < unit.last; ++command) {
            if (!finder.is_always_safe(program.guards[command].expression)) return {0, field.high - field.low};
            if_enabled(command, [&] {
                const auto [least, most] = finder.range(control);
                hull = {std::min(hull.first, least - field.low), std::max(hull.second, most - field.low)};
            });
        }
        return hull;
    }

    void analyse_control() {
        const Field& field = all.fields[control];
        VariableSet background = read_by_other_units();
        background.add(field);
        if (background.covers(cone.bits.data()) && !observed.has(field)) return;
        std::vector<std::vector<uint32_t>> units_at(field.high - field.low + 1);
        for (uint32_t unit : mentions[control]) {
            const auto [least, most] = values_for(units[unit]);
            for (int64_t value = least; value <= most; ++value) units_at[value].push_back(unit);
            if (!spend(1 + std::max<int64_t>(most - least, 0) / 4)) return;
        }
        std::vector<Node> nodes;
        for (current = 0; current <= field.high - field.low; ++current) {
            finder.narrow(control, field.low + current, field.low + current);
            Node& node = nodes.emplace_back(start_node());
            if (!node.is_decided) node.live.add(background);
            for (uint32_t unit : units_at[current])
                if (!node.is_decided && !node.live.covers(cone.bits.data())) add_unit(units[unit], node);
            finder.widen(0);
            if (!spend(all.words)) return;
        }
        if (!solve(nodes)) return;
        std::vector<Word> dead;
        for (const Node& node : nodes) {
            for (size_t word = 0; word < all.words; ++word) {
                dead.push_back(cone.bits[word] & ~node.live.bits[word]);
                if (!node.is_decided) dead_at_times.bits[word] |= dead.back();
            }
        }
        if (std::any_of(dead.begin(), dead.end(), [](Word bits) { return bits; }))
            controls.emplace_back(control, std::move(dead));
    }

  public:
    VariableSet cone;           // The variables that are live anywhere
    VariableSet dead_at_times;  // Those of them that are dead in some state without a verdict
    // For each control variable that is of use, and for each of its values, those of the cone that are dead there.
    std::vector<std::pair<uint32_t, std::vector<Word>>> controls;

    // The atoms include the observer's. Control variables that `most_work` steps do not get to are left out.
    Liveness(const PackedProgram& program, const std::vector<uint32_t>& atoms, size_t most_work)
        : program(program),
          all(program.all),
          atoms(atoms),
          finder(all),
          nothing(all.words),
          mentions(all.fields.size()),
          readers(mentions),
          observed(nothing),
          most_work(most_work),
          cone(nothing),
          dead_at_times(nothing) {
        for (uint32_t atom : program.observer.atoms) observed.add(all.mask(atom));
        find_units();
        if (!find_cone()) {
            for (const Field& field : all.fields) cone.add(field);
            return;
        }
        std::vector<uint32_t> candidates;
        for (uint32_t variable = 0; variable < all.fields.size(); ++variable) {
            const Field& field = all.fields[variable];
            const bool is_small = field.high - field.low < MOST_VALUES && std::abs(field.low) < int64_t(1) << 52;
            if (is_small && cone.has(field)) candidates.push_back(variable);
        }
        // A program counter is what most commands mention.
        std::stable_sort(candidates.begin(), candidates.end(),
                         [&](uint32_t one, uint32_t other) { return mentions[one].size() > mentions[other].size(); });
        for (size_t place = 0; place < candidates.size() && steps + finder.work() < most_work; ++place) {
            // Each may take half of the work that is left.
            this->most_work = (steps + finder.work() + most_work) / 2;
            control = candidates[place];
            analyse_control();
        }
    }
};

}  // namespace sgps
