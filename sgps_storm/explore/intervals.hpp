// What an expression can be in a box of states. That narrows down the initial states, and tells which way an update
// moves a variable.
#pragma once

#include "sgps_storm/explore/evaluator.hpp"

namespace sgps {

struct Interval {
    double least = -INFINITY, most = INFINITY;

    static Interval of(std::initializer_list<double> values) {
        for (double value : values)
            if (!(std::abs(value) < 0x1p53)) return {};
        return {std::min(values), std::max(values)};
    }
    static Interval truth(bool surely, bool perhaps) { return {double(surely), double(perhaps)}; }
    Interval hull(Interval other) const { return {std::min(least, other.least), std::max(most, other.most)}; }
    Interval operator+(Interval other) const { return of({least + other.least, most + other.most}); }
    Interval operator-() const { return {-most, -least}; }
    Interval operator*(Interval b) const {
        return of({least * b.least, least * b.most, most * b.least, most * b.most});
    }
    Interval operator/(Interval b) const {
        return b.least <= 0 && 0 <= b.most
                   ? Interval()
                   : of({least / b.least, least / b.most, most / b.least, most / b.most}).padded();
    }
    // An interval of reals that is not finite may hide a NaN.
    bool is_finite() const { return std::isfinite(least) && std::isfinite(most); }
    // With room for the rounding of its ends.
    Interval padded() const {
        return {least - 0x1p-51 * std::abs(least) - DBL_MIN, most + 0x1p-51 * std::abs(most) + DBL_MIN};
    }
};

class Box {
    const Expressions& all;
    std::vector<std::pair<uint64_t, Interval>> memos;
    uint64_t stamp = 1;

    Interval combine(const Expression& node, Interval a, Interval b) const {
        if (node.on_reals && !(a.is_finite() && b.is_finite())) return node.is_real ? Interval() : Interval{0, 1};
        bool same = a.least == a.most && b.least == b.most && a.least == b.least,
             apart = a.most < b.least || b.most < a.least;
        switch (node.plain_op) {
            case Op::EQUAL: return Interval::truth(same, !apart);
            case Op::UNEQUAL: return Interval::truth(apart, !same);
            case Op::LESS: return Interval::truth(a.most < b.least, a.least < b.most);
            case Op::AT_MOST: return Interval::truth(a.most <= b.least, a.least <= b.most);
            case Op::AND:
            case Op::MIN: return {std::min(a.least, b.least), std::min(a.most, b.most)};
            case Op::OR:
            case Op::MAX: return {std::max(a.least, b.least), std::max(a.most, b.most)};
            case Op::ADD: return a + b;
            case Op::SUBTRACT: return a + -b;
            case Op::MULTIPLY: return a * b;
            case Op::DIVIDE: return a / b;
            case Op::MODULO:
                if (node.on_reals) return {};
                if (b.least == b.most && a.least >= 0 && b.least > 0 &&
                    a.most - a.least < b.least - std::fmod(a.least, b.least))
                    return {std::fmod(a.least, b.least), std::fmod(a.most, b.least)};
                return {0, std::max(-b.least, b.most)};
            default: return {};
        }
    }

    Interval compute(const Expression& node) {
        if (node.plain_op == Op::CONSTANT && node.is_real) return Interval::of({node.value.real}).padded();
        if (node.plain_op == Op::CONSTANT) return Interval::of({double(node.value.integer)});
        if (node.plain_op == Op::VARIABLE)
            return Interval::of({double(ranges[node.detail].first), double(ranges[node.detail].second)});
        if (!node.count) return {};
        Interval result = of(all.operand(node, 0));
        if (node.plain_op == Op::NOT) return Interval::truth(result.most <= 0, result.least <= 0);
        if (node.plain_op == Op::NEGATE) return -result;
        if (node.plain_op == Op::CHOICE) return chosen(node, [&](uint32_t branch) { return of(branch); });
        if (node.plain_op == Op::FLOOR) return Interval::of({std::floor(result.least), std::floor(result.most)});
        if (node.plain_op == Op::CEIL) return Interval::of({std::ceil(result.least), std::ceil(result.most)});
        if (node.count == 1) return {};
        for (size_t place = 1; place < node.count; ++place) {
            result = combine(node, result, of(all.operand(node, place)));
            if (node.is_real) result = result.padded();
        }
        return result;
    }

    template <class Branch>
    Interval chosen(const Expression& node, Branch branch) {
        Interval condition = of(all.operand(node, 0));
        if (condition.least > 0 || condition.most <= 0) return branch(all.operand(node, condition.least > 0 ? 1 : 2));
        return branch(all.operand(node, 1)).hull(branch(all.operand(node, 2)));
    }

  public:
    std::vector<std::pair<int64_t, int64_t>> ranges;
    size_t steps = 0;  // How many intervals have been computed

    explicit Box(const Expressions& all) : all(all), memos(all.nodes.size()) {
        for (const Field& field : all.fields) ranges.emplace_back(field.low, field.high);
    }

    void set(uint32_t variable, std::pair<int64_t, int64_t> range) {
        ranges[variable] = range;
        ++stamp;
    }

    Interval of(uint32_t index) {
        if (memos[index].first != stamp) {
            memos[index] = {stamp, compute(all.nodes[index])};
            ++steps;
        }
        return memos[index].second;
    }

    // The expression less the variable. `x + 1` exceeds `x` although their intervals overlap.
    Interval excess(uint32_t index, uint32_t variable, size_t depth = 0) {
        const Expression& node = all.nodes[index];
        const Field& field = all.fields[variable];
        auto reads = [&](uint32_t other) { return all.mask(other)[field.word] >> field.shift & field.mask; };
        auto deeper = [&](uint32_t other) { return excess(other, variable, depth + 1); };
        Interval plain = of(index) + -Interval::of({double(ranges[variable].first), double(ranges[variable].second)});
        if (!reads(index) || depth > 8) return plain;
        if (node.plain_op == Op::VARIABLE) return {0, 0};
        if (node.plain_op == Op::CHOICE) return chosen(node, deeper);
        if (node.plain_op == Op::SUBTRACT) return deeper(all.operand(node, 0)) + -of(all.operand(node, 1));
        if (node.plain_op != Op::ADD && node.plain_op != Op::MIN && node.plain_op != Op::MAX) return plain;
        Interval result;
        bool taken = false;
        for (size_t place = 0; place < node.count; ++place) {
            uint32_t operand = all.operand(node, place);
            bool shifts = node.plain_op != Op::ADD || (!taken && reads(operand));
            Interval each = shifts ? deeper(operand) : of(operand);
            result = place ? combine(node, result, each) : each;
            taken |= shifts;
        }
        return result;
    }
};

}  // namespace sgps
