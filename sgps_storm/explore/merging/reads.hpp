// Which variables an expression depends on in a box of states, and whether it can meet a fault there.
#pragma once

#include "sgps_storm/explore/intervals.hpp"

namespace sgps {

// A set of variables, as the bits that they take in a packed state.
class VariableSet {
  public:
    std::vector<Word> bits;

    explicit VariableSet(size_t words) : bits(words) {}

    bool has(const Field& field) const { return bits[field.word] >> field.shift & field.mask; }
    void add(const Field& field) { bits[field.word] |= field.mask << field.shift; }
    void add(const Word* other) {
        for (size_t word = 0; word < bits.size(); ++word) bits[word] |= other[word];
    }
    void add(const VariableSet& other) { add(other.bits.data()); }
    void keep_only(const VariableSet& other) {
        for (size_t word = 0; word < bits.size(); ++word) bits[word] &= other.bits[word];
    }
    bool covers(const Word* other) const {
        for (size_t word = 0; word < bits.size(); ++word)
            if (other[word] & ~bits[word]) return false;
        return true;
    }
};

// Every answer errs on one side: more variables, and more faults.
class ReadFinder {
    using Range = std::pair<int64_t, int64_t>;
    static constexpr double EXACT = 0x1p53, LARGE = 0x1p500;
    static constexpr size_t DEEPEST_CASES = 4;

    const Expressions& all;
    Box box;
    std::vector<std::pair<uint32_t, Range>> trail;  // The ranges from before each narrowing
    std::vector<bool> is_safe;                      // Whether an expression has no fault in any state
    std::vector<std::pair<uint64_t, bool>> faults;  // Whether it may have one in the box that has this stamp
    std::vector<uint64_t> visits;
    uint64_t stamp = 1, visit = 0;
    size_t steps = 0;

    void set(uint32_t variable, Range range) {
        box.set(variable, range);
        ++stamp;
    }

    bool is_within(uint32_t index, double least, double most) {
        const Interval value = box.of(index);
        return value.is_finite && least <= value.least && value.most <= most;
    }

    // Whether the operator itself may fail, on operands that do not.
    bool may_fail(uint32_t index) {
        const Expression& node = all.nodes[index];
        if (node.is_real && !is_within(index, -LARGE, LARGE)) return true;
        switch (node.plain_op) {
            case Op::CONSTANT:
            case Op::VARIABLE:
            case Op::NOT:
            case Op::EQUAL:
            case Op::UNEQUAL:
            case Op::LESS:
            case Op::AT_MOST:
            case Op::MIN:
            case Op::MAX:
            case Op::DIVIDE: return false;
            case Op::ADD:
            case Op::SUBTRACT:
            case Op::NEGATE:
            case Op::MULTIPLY: {
                // No partial result may overflow either.
                double size = node.plain_op == Op::MULTIPLY;
                for (size_t place = 0; place < node.count; ++place) {
                    const double each = std::max(box.of(all.operand(node, place)).absolute().most, 1.0);
                    size = node.plain_op == Op::MULTIPLY ? size * each : size + each;
                }
                return !(size < (node.is_real ? LARGE : EXACT));
            }
            case Op::POWER: return node.is_real || !is_within(index, -EXACT, EXACT);
            case Op::FLOOR:
            case Op::CEIL:
            case Op::TRUNCATE: return !is_within(index, -EXACT, EXACT);
            case Op::MODULO:
            case Op::REMAINDER: return node.on_reals || box.of(all.operand(node, 1)).has_zero();
            case Op::INDEX: return !is_within(all.operand(node, 0), 0, box.of(all.operand(node, 1)).least - 1);
            default: return true;
        }
    }

    bool has_fault(uint32_t index) {
        const Expression& node = all.nodes[index];
        if (node.plain_op == Op::CHOICE) {
            const uint32_t condition = all.operand(node, 0);
            return may_fault(condition) || (!is_surely(condition, false) && may_fault(all.operand(node, 1))) ||
                   (!is_surely(condition, true) && may_fault(all.operand(node, 2)));
        }
        const bool is_junction = node.plain_op == Op::AND || node.plain_op == Op::OR;
        for (size_t place = 0; place < node.count; ++place) {
            if (may_fault(all.operand(node, place))) return true;
            if (is_junction && is_surely(all.operand(node, place), node.plain_op == Op::OR)) break;
        }
        return !is_junction && may_fail(index);
    }

    // Of an expression without a fault.
    void collect(uint32_t index, VariableSet& found) {
        const Expression& node = all.nodes[index];
        if (std::exchange(visits[index], visit) == visit || found.covers(all.mask(index))) return;
        ++steps;
        if (!node.is_real && is_within(index, -EXACT, EXACT) && box.of(index).least == box.of(index).most) return;
        if (node.plain_op == Op::VARIABLE) return found.add(node.field);
        if (node.plain_op == Op::CHOICE)
            for (bool truth : {true, false})
                if (is_surely(all.operand(node, 0), truth)) return collect(all.operand(node, 2 - truth), found);
        for (size_t place = 0; place < node.count; ++place) collect(all.operand(node, place), found);
    }

  public:
    explicit ReadFinder(const Expressions& all)
        : all(all), box(all), is_safe(all.nodes.size()), faults(all.nodes.size()), visits(all.nodes.size()) {
        for (size_t index = 0; index < all.nodes.size(); ++index) is_safe[index] = !may_fault(index);
        // The expressions of other properties must not count.
        steps = box.steps = 0;
    }

    size_t work() const { return steps + box.steps; }
    Range range(uint32_t variable) const { return box.ranges[variable]; }
    Interval interval(uint32_t index) { return box.of(index); }
    bool is_always_safe(uint32_t index) const { return is_safe[index]; }

    // Whether a condition has this value wherever it has no fault.
    bool is_surely(uint32_t index, bool truth) { return truth ? box.of(index).least > 0 : box.of(index).most <= 0; }

    bool may_fault(uint32_t index) {
        if (is_safe[index]) return false;
        if (faults[index].first != stamp) {
            ++steps;
            faults[index] = {stamp, has_fault(index)};
        }
        return faults[index].second;
    }

    // Adds variables such that two states of the box which agree on them give an expression one value, or one fault.
    void add_reads(uint32_t index, VariableSet& found) {
        if (may_fault(index)) return found.add(all.mask(index));
        ++visit;
        collect(index, found);
    }

    // Whether an integer without a fault surely lies in a variable's range.
    bool fits(uint32_t index, const Field& field, size_t depth = 0) {
        if (is_within(index, std::max<double>(field.low, -EXACT), std::min<double>(field.high, EXACT))) return true;
        const Expression& node = all.nodes[index];
        if (node.plain_op != Op::CHOICE || depth == DEEPEST_CASES) return false;
        for (bool truth : {true, false}) {
            const size_t mark = narrowings();
            const bool is_fine =
                !assume(all.operand(node, 0), truth) || fits(all.operand(node, 2 - truth), field, depth + 1);
            widen(mark);
            if (!is_fine) return false;
        }
        return true;
    }

    size_t narrowings() const { return trail.size(); }
    // Takes back all but so many narrowings.
    void widen(size_t mark) {
        for (; trail.size() > mark; trail.pop_back()) set(trail.back().first, trail.back().second);
    }

    // Returns false if the variable has no such value in the box.
    bool narrow(uint32_t variable, int64_t least, int64_t most) {
        const Range old = box.ranges[variable], range{std::max(least, old.first), std::min(most, old.second)};
        if (range.first > range.second) return false;
        if (range == old) return true;
        trail.emplace_back(variable, old);
        set(variable, range);
        return true;
    }

    // Narrows the box, but keeps all states in which a condition has this value. False if there is surely none.
    bool assume(uint32_t index, bool truth) {
        ++visit;
        return narrow_by(index, truth);
    }

  private:
    bool narrow_by(uint32_t index, bool truth) {
        const Expression& node = all.nodes[index];
        if (std::exchange(visits[index], visit) == visit) return true;
        ++steps;
        if (node.plain_op == Op::VARIABLE) return narrow(node.detail, truth, truth);
        if (node.plain_op == Op::NOT) return narrow_by(all.operand(node, 0), !truth);
        if (node.plain_op == (truth ? Op::AND : Op::OR)) {
            for (size_t place = 0; place < node.count; ++place)
                if (!narrow_by(all.operand(node, place), truth)) return false;
            return true;
        }
        const bool is_order = node.plain_op == Op::LESS || node.plain_op == Op::AT_MOST;
        if (node.on_reals || !(is_order || node.plain_op == Op::EQUAL || node.plain_op == Op::UNEQUAL)) return true;
        for (size_t side : {0, 1}) {
            const Expression& variable = all.nodes[all.operand(node, side)];
            const uint32_t other = all.operand(node, !side);
            if (variable.plain_op != Op::VARIABLE || !is_within(other, -EXACT, EXACT)) continue;
            const int64_t low = box.of(other).least, high = box.of(other).most;
            auto [least, most] = box.ranges[variable.detail];
            if (is_order) {
                const bool is_strict = (node.plain_op == Op::LESS) == truth, is_below = (side == 0) == truth;
                if (is_below) most = high - is_strict;
                else least = low + is_strict;
            } else if ((node.plain_op == Op::EQUAL) == truth) {
                least = low;
                most = high;
            } else if (low == high) {
                least += least == low;
                most -= most == low;
            }
            if (!narrow(variable.detail, least, most)) return false;
        }
        return true;
    }
};

}  // namespace sgps
