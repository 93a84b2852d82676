// What a program could reach if a variable kept every value that it has ever had. That is more than it can reach, so a
// verdict that is out of reach here is out of reach indeed. Otherwise, the number of updates that lead to it is the
// heuristic of the planner FF (Hoffmann and Nebel, 2001).
//
// It is a monotone circuit. Its inputs are facts: that a variable with a small range has a value. What it cannot
// express counts as true, and an update that it cannot follow gives its variable every value.
#pragma once

#include "sgps_storm/explore/packed_program.hpp"

namespace sgps {

class Relaxation {
    static constexpr size_t MOST_VALUES = 64, MOST_WIRES = 1 << 17, MOST_ATOMS = 4;
    static constexpr uint32_t OPEN = 0;
    struct Gate {
        bool needs_all = false, is_update = false;
        std::vector<uint32_t> inputs, outputs;
    };
    struct TooLarge {};
    const PackedProgram& program;
    const Expressions& all;
    ExpressionEvaluator evaluator;
    std::vector<Gate> gates{1};
    std::vector<uint32_t> first_facts;     // For each variable, the gate of its least value, or NONE
    std::vector<uint32_t> sole_variables;  // For each expression, the variable with facts that is all it reads, or NONE
    std::vector<uint32_t> conditions;      // By expression and wanted truth value: its gate, or NONE before it is made
    std::vector<Word> sample;
    uint32_t goal = OPEN;
    size_t wires = 0;
    // For each gate: how many more inputs it needs; that at the start; and the input that has opened it
    std::vector<int32_t> missing, needed;
    std::vector<uint32_t> causes, queue;

    size_t values_of(uint32_t variable) const { return all.fields[variable].high - all.fields[variable].low + 1; }

    void connect(uint32_t input, uint32_t gate) {
        if (++wires > MOST_WIRES) throw TooLarge();
        gates[input].outputs.push_back(gate);
        gates[gate].inputs.push_back(input);
    }

    uint32_t joined(bool needs_all, std::vector<uint32_t> inputs, bool is_update = false) {
        if (!needs_all && std::count(inputs.begin(), inputs.end(), OPEN)) return OPEN;
        inputs.erase(std::remove(inputs.begin(), inputs.end(), OPEN), inputs.end());
        if (needs_all && inputs.empty()) inputs.push_back(OPEN);
        if (inputs.size() == 1 && !is_update) return inputs[0];
        gates.push_back({needs_all, is_update, {}, {}});
        for (uint32_t input : inputs) connect(input, gates.size() - 1);
        return gates.size() - 1;
    }

    // An expression's value where its only variable is `offset` above its least value. Nothing if that is not known.
    std::optional<int64_t> value_at(uint32_t expression, size_t offset) {
        const Field& field = all.fields[sole_variables[expression]];
        field.write(sample.data(), field.low + offset);
        evaluator.enter(sample.data());
        const int64_t value = evaluator.integer(expression);
        const bool has_failed = std::exchange(evaluator.fault.cause, FaultCause::NO_FAULT) != FaultCause::NO_FAULT;
        return has_failed ? std::nullopt : std::optional(value);
    }

    // A gate that is open if the expression can have this truth value.
    uint32_t condition(uint32_t expression, bool wanted) {
        if (conditions[2 * expression + wanted] != NONE) return conditions[2 * expression + wanted];
        const Expression& node = all.nodes[expression];
        const Op op = node.plain_op;
        std::vector<uint32_t> inputs;
        uint32_t gate = OPEN;
        if (const uint32_t variable = sole_variables[expression]; variable != NONE) {
            for (size_t offset = 0; offset < values_of(variable); ++offset)
                if (bool(value_at(expression, offset).value_or(wanted)) == wanted)
                    inputs.push_back(first_facts[variable] + offset);
            gate = joined(false, inputs);
        } else if (op == Op::CONSTANT) {
            gate = joined(bool(node.value.integer) == wanted, {});
        } else if (op == Op::NOT || op == Op::AND || op == Op::OR) {
            for (size_t place = 0; place < node.count; ++place)
                inputs.push_back(condition(all.operand(node, place), wanted != (op == Op::NOT)));
            gate = joined((op == Op::AND) == wanted, inputs);
        }
        return conditions[2 * expression + wanted] = gate;
    }

    void add_assignment(uint32_t update, uint32_t variable, uint32_t expression) {
        if (first_facts[variable] == NONE) return;
        const Field& field = all.fields[variable];
        auto give = [&](uint32_t gate, std::optional<int64_t> value) {
            for (size_t offset = 0; offset < values_of(variable); ++offset)
                if (!value || *value == field.low + int64_t(offset)) connect(gate, first_facts[variable] + offset);
        };
        const Expression& node = all.nodes[expression];
        const uint32_t source = node.is_real ? NONE : sole_variables[expression];
        if (node.plain_op == Op::CONSTANT && !node.is_real) return give(update, node.value.integer);
        if (source == NONE) return give(update, std::nullopt);
        for (uint32_t offset = 0; offset < values_of(source); ++offset)
            give(joined(true, {update, first_facts[source] + offset}, source == variable),
                 value_at(expression, offset));
    }

    void add_facts() {
        for (uint32_t variable = 0; variable + 1 < all.fields.size(); ++variable) {
            first_facts.push_back(values_of(variable) <= MOST_VALUES ? gates.size() : NONE);
            if (first_facts.back() != NONE) gates.resize(gates.size() + values_of(variable));
            if (gates.size() > MOST_WIRES) throw TooLarge();
        }
        constexpr uint32_t NO_VARIABLE = NONE - 1;
        for (const Expression& node : all.nodes) {
            uint32_t sole = NO_VARIABLE;
            if (node.plain_op == Op::VARIABLE) sole = first_facts[node.detail] == NONE ? NONE : node.detail;
            for (size_t place = 0; place < node.count; ++place)
                if (const uint32_t each = sole_variables[all.operand(node, place)]; each != NO_VARIABLE)
                    sole = sole == NO_VARIABLE || sole == each ? each : NONE;
            sole_variables.push_back(sole);
        }
        std::replace(sole_variables.begin(), sole_variables.end(), NO_VARIABLE, NONE);
    }

    // The commands from `first` to `last` are those of one move, which needs an enabled one in each of its parts.
    void add_move(size_t first, size_t last) {
        std::vector<std::vector<uint32_t>> guards(program.commands[first].parts);
        for (size_t command = first; command < last; ++command)
            guards[program.commands[command].part].push_back(condition(program.guards[command].expression, true));
        std::vector<uint32_t> parts;
        for (size_t part = 0; part < guards.size() && guards.size() > 1; ++part)
            parts.push_back(joined(false, guards[part]));
        const uint32_t move = joined(true, parts);
        for (size_t command = first; command < last; ++command) {
            const uint32_t gate = joined(true, {move, condition(program.guards[command].expression, true)}, true);
            const PackedProgram::Command& own = program.commands[command];
            for (size_t at = program.written_ends[own.first]; at < program.written_ends[own.last]; ++at)
                add_assignment(gate, program.written[at].first, program.written[at].second);
        }
    }

    // A gate that is open if there can be a letter on which some state of the observer moves to the sink.
    uint32_t verdict(uint32_t sink) {
        const Observer& observer = program.observer;
        const size_t atoms = observer.atoms.size(), letters = size_t(1) << atoms;
        if (atoms > MOST_ATOMS) return OPEN;
        std::vector<uint32_t> ways;
        for (size_t letter = 0; letter < letters; ++letter) {
            bool leads_there = false;
            for (size_t at = letter; at < observer.moves.size(); at += letters)
                leads_there |= observer.moves[at] == sink;
            std::vector<uint32_t> literals;
            for (size_t atom = 0; atom < atoms; ++atom)
                literals.push_back(condition(observer.atoms[atom], letter >> atom & 1));
            if (leads_there) ways.push_back(joined(true, literals));
        }
        return joined(false, ways);
    }

    // The updates among the causes of the goal.
    uint32_t count_updates() {
        constexpr int32_t COUNTED = INT32_MAX;
        uint32_t count = 0;
        for (queue.assign(1, goal); !queue.empty();) {
            const uint32_t number = queue.back();
            queue.pop_back();
            if (std::exchange(missing[number], COUNTED) == COUNTED || causes[number] == NONE) continue;
            const Gate& gate = gates[number];
            count += gate.is_update;
            if (gate.needs_all) queue.insert(queue.end(), gate.inputs.begin(), gate.inputs.end());
            else queue.push_back(causes[number]);
        }
        return count;
    }

  public:
    static constexpr uint32_t OUT_OF_REACH = NONE;

    // For the verdict `sink` of the program's observer.
    Relaxation(const PackedProgram& program, uint32_t sink)
        : program(program),
          all(program.all),
          evaluator(all, false),
          conditions(2 * all.nodes.size(), NONE),
          sample(all.words) {
        try {
            add_facts();
            goal = verdict(sink);
            for (size_t first = 0, last = 0; goal != OPEN && first < program.commands.size(); first = last) {
                while (last < program.commands.size() && program.commands[last].move == program.commands[first].move)
                    ++last;
                add_move(first, last);
            }
        } catch (const TooLarge&) {
            goal = OPEN;
        }
        for (const Gate& gate : gates) needed.push_back(gate.needs_all ? gate.inputs.size() : 1);
        causes.resize(gates.size());
    }

    bool is_informative() const { return goal != OPEN; }
    // What `distance` costs, in the time that it takes to read an edge.
    size_t cost() const { return (wires + gates.size()) / 3 + 1; }

    uint32_t distance(const Word* state) {
        assert(is_informative());
        missing = needed;
        queue.assign(1, OPEN);
        for (uint32_t variable = 0; variable < first_facts.size(); ++variable)
            if (first_facts[variable] != NONE)
                queue.push_back(first_facts[variable] + all.fields[variable].bits(state));
        for (uint32_t fact : queue) {
            missing[fact] = 0;
            causes[fact] = NONE;
        }
        for (size_t at = 0; at < queue.size() && missing[goal] > 0; ++at) {
            const uint32_t input = queue[at];
            for (uint32_t gate : gates[input].outputs) {
                if (--missing[gate]) continue;
                causes[gate] = input;
                queue.push_back(gate);
            }
        }
        return missing[goal] > 0 ? OUT_OF_REACH : count_updates();
    }
};

}  // namespace sgps
