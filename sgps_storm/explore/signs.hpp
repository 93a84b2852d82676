// The signs that expressions may have, as far as their text and the ranges of their variables show.
#pragma once

#include <unordered_map>

#include "sgps_storm/explore/intervals.hpp"

namespace sgps {

struct Signs {
    bool negative = false, positive = false;

    Signs operator-() const { return {positive, negative}; }
    Signs operator|(Signs b) const { return {negative || b.negative, positive || b.positive}; }
    Signs operator&(Signs b) const { return {negative && b.negative, positive && b.positive}; }
};

// Intervals of reals are rounded outwards, and so reach past 0. The rules of signs do not.
class SignFinder {
    const Expressions& all;
    Box box;
    std::unordered_map<uint32_t, Signs> known;

    static Signs combine(Op op, Signs a, Signs b) {
        switch (op) {
            case Op::ADD:
            case Op::CHOICE: return a | b;
            case Op::SUBTRACT: return a | -b;
            case Op::MIN: return {a.negative || b.negative, a.positive && b.positive};
            case Op::MAX: return {a.negative && b.negative, a.positive || b.positive};
            case Op::MULTIPLY:
            case Op::DIVIDE: return (b.positive ? a : Signs()) | (b.negative ? -a : Signs());
            default: return {true, true};
        }
    }

    Signs by_rules(const Expression& node) {
        if (node.plain_op == Op::NEGATE) return -of(all.operand(node, 0));
        if (!node.is_real || node.count < 2) return {true, true};
        size_t place = node.plain_op == Op::CHOICE;
        Signs result = of(all.operand(node, place));
        while (++place < node.count) result = combine(node.plain_op, result, of(all.operand(node, place)));
        return result;
    }

  public:
    explicit SignFinder(const Expressions& all) : all(all), box(all) {}

    Signs of(uint32_t index) {
        if (const auto found = known.find(index); found != known.end()) return found->second;
        const Interval range = box.of(index);
        const Signs signs = by_rules(all.nodes[index]) & Signs{!(range.least >= 0), !(range.most <= 0)};
        return known[index] = signs;
    }
};

// Those of -1 and 1 that some of these expressions may have.
inline std::vector<int> signs_in(const Expressions& all, const std::vector<uint32_t>& expressions) {
    SignFinder finder(all);
    Signs signs;
    for (uint32_t each : expressions) signs = signs | finder.of(each);
    std::vector<int> found;
    if (signs.negative) found.push_back(-1);
    if (signs.positive) found.push_back(1);
    return found;
}

}  // namespace sgps
