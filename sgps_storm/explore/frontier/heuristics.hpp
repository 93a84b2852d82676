// Which states a search for a verdict takes first. Nothing that is proven depends on this.
#pragma once

#include "sgps_storm/explore/packed_program.hpp"
#include "sgps_storm/explore/state_set.hpp"

namespace sgps {

// Reads the observer's atoms in states that are not expanded yet. An atom with a fault is left to the expander.
class Lookahead {
    static constexpr size_t MOST_ATOMS = 3, MOST_PARTS = 4096;
    static constexpr uint32_t FAR = 1 << 16;
    struct Distance {
        uint32_t to[2];  // To being false, and to being true
    };
    const Expressions& all;
    const Observer& observer;
    ExpressionEvaluator evaluator;

    static Distance of_truth(bool holds, double change) {
        const uint32_t steps = std::clamp<double>(change, 1, FAR);
        return {{holds ? steps : 0, holds ? 0 : steps}};
    }

    // The branch distance (Korel, 1990): by how much its integers must change for a condition to get each value.
    Distance distance_of(uint32_t index) {
        const Expression& node = all.nodes[index];
        const Op op = node.plain_op;
        if (++parts > MOST_PARTS) return {{0, 0}};
        if (op == Op::NOT) {
            const Distance inner = distance_of(all.operand(node, 0));
            return {{inner.to[1], inner.to[0]}};
        }
        if (op == Op::AND || op == Op::OR) {
            const bool of_all = op == Op::AND;
            Distance sum;
            sum.to[of_all] = 0;
            sum.to[!of_all] = FAR;
            for (size_t place = 0; place < node.count; ++place) {
                const Distance each = distance_of(all.operand(node, place));
                sum.to[of_all] += each.to[of_all];
                sum.to[!of_all] = std::min(sum.to[!of_all], each.to[!of_all]);
            }
            return sum;
        }
        const bool holds = evaluator.integer(index);
        if (node.on_reals || op < Op::EQUAL || op > Op::AT_MOST) return of_truth(holds, 1);
        const double gap = evaluator.real(all.operand(node, 0)) - evaluator.real(all.operand(node, 1));
        return of_truth(holds, std::abs(gap) + (op == Op::LESS ? !holds : op == Op::AT_MOST && holds));
    }

    const uint32_t* moves_from(const Word* state) {
        evaluator.enter(state);
        evaluator.fault.cause = FaultCause::NO_FAULT;
        return &observer.moves[all.fields.back().bits(state) << observer.atoms.size()];
    }

  public:
    size_t parts = 0;  // Of the atoms, which the last distance has evaluated

    explicit Lookahead(const PackedProgram& program)
        : all(program.all), observer(program.observer), evaluator(all, false) {}

    bool has_verdict(const Word* state) {
        const uint32_t* moves = moves_from(state);
        uint32_t letter = 0;
        for (size_t atom = 0; atom < observer.atoms.size(); ++atom)
            letter |= evaluator.integer(observer.atoms[atom]) << atom;
        return !evaluator.has_failed() && moves[letter] < SINKS;
    }

    // How far a state is from a letter on which the observer moves to `sink`.
    uint32_t distance(const Word* state, uint32_t sink) {
        const size_t atoms = observer.atoms.size();
        const uint32_t* moves = moves_from(state);
        parts = 0;
        if (atoms > MOST_ATOMS) return 0;
        Distance each[MOST_ATOMS];
        for (size_t atom = 0; atom < atoms; ++atom) each[atom] = distance_of(observer.atoms[atom]);
        uint32_t least = 1 << 30;
        for (uint32_t letter = 0; letter < 1u << atoms; ++letter) {
            uint32_t sum = 0;
            for (size_t atom = 0; atom < atoms; ++atom) sum += each[atom].to[letter >> atom & 1];
            if (moves[letter] == sink) least = std::min(least, sum);
        }
        return least;
    }
};

// A step is novel if it gives a variable a value that no step of this search has given it at the same distance from the
// goal. Taking those first is best-first width search (Lipovetzky and Geffner, 2017).
class Novelty {
    static constexpr uint32_t BITS = 16;
    const Expressions& all;
    std::vector<uint32_t> owners;  // The variable of each bit of a state
    std::vector<uint32_t> seen;    // By a hash of the distance, the variable and its value: the last search to meet it

  public:
    explicit Novelty(const Expressions& all) : all(all), owners(64 * all.words), seen(1 << BITS) {
        for (uint32_t variable = 0; variable < all.fields.size(); ++variable) {
            const Field& field = all.fields[variable];
            std::fill_n(&owners[64 * field.word + field.shift], __builtin_popcountll(field.mask), variable);
        }
    }

    bool note(const Word* from, const Word* to, uint32_t distance, uint32_t search) {
        bool is_novel = false;
        for (size_t word = 0; word < all.words; ++word) {
            for (Word changed = from[word] ^ to[word]; changed;) {
                const uint32_t variable = owners[64 * word + __builtin_ctzll(changed)];
                const Field& field = all.fields[variable];
                const Word key[] = {Word(distance) << 32 | variable, field.bits(to)};
                is_novel |= std::exchange(seen[Packed<2>{2}.hash(key) >> (32 - BITS)], search) != search;
                changed &= ~(field.mask << field.shift);
            }
        }
        return is_novel;
    }
};

}  // namespace sgps
