// What an expression can be in a box of states. That narrows down the initial states, and tells which way an update
// moves a variable.
#pragma once

#include "sgps_storm/explore/evaluator.hpp"

namespace sgps {

// An end may be infinite, since doubles overflow. Integers below 2^53 are exact.
struct Interval {
    double least = -INFINITY, most = INFINITY;
    bool is_finite = false;  // Whether the value is surely neither NaN nor the infinity of a division by zero

    constexpr Interval() = default;
    constexpr Interval(double least, double most, bool is_finite = true)
        : least(least), most(most), is_finite(is_finite) {}

    // Around values that have been rounded once. They are those of an operation on finite operands, if `is_finite`.
    static Interval of(std::initializer_list<double> values, bool is_finite = true) {
        if (!is_finite) return {};
        const Interval plain{std::min(std::min(values), DBL_MAX), std::max(std::max(values), -DBL_MAX)};
        return {std::abs(plain.least) < 0x1p53 ? plain.least : plain.padded().least,
                std::abs(plain.most) < 0x1p53 ? plain.most : plain.padded().most};
    }
    static Interval truth(bool surely, bool perhaps) { return {double(surely), double(perhaps)}; }
    bool has_zero() const { return least <= 0 && 0 <= most; }
    Interval hull(Interval b) const {
        return {std::min(least, b.least), std::max(most, b.most), is_finite && b.is_finite};
    }
    Interval absolute() const { return {std::max({least, -most, 0.0}), std::max(-least, most), is_finite}; }
    Interval operator+(Interval b) const { return of({least + b.least, most + b.most}, is_finite && b.is_finite); }
    Interval operator-() const { return {-most, -least, is_finite}; }
    Interval operator*(Interval b) const {
        return of_corners(b, [](double x, double y) { return x && y ? x * y : 0; });
    }
    Interval operator/(Interval b) const {
        if (b.has_zero()) return {};
        // Where both are unbounded, the other corners give 0 and infinity.
        return of_corners(b, [](double x, double y) { return std::isinf(y) ? 0 : x / y; }).padded();
    }
    Interval power(Interval b) const {
        const bool is_whole = b.least == b.most && b.least == std::floor(b.least);
        if ((least < 0 && !is_whole) || (has_zero() && b.least < 0)) return {};
        const Interval base = is_whole && std::fmod(b.least, 2) == 0 ? absolute() : *this;
        return base.of_corners(b, [](double x, double y) { return std::pow(x, y); }).padded();
    }
    Interval logarithm() const {
        return least > 0 ? of({std::log(least), std::log(most)}, is_finite).padded() : Interval();
    }
    // Of integers.
    Interval modulo(Interval b) const {
        if (b.least == b.most && least >= 0 && b.least > 0 && most - least < b.least - std::fmod(least, b.least))
            return {std::fmod(least, b.least), std::fmod(most, b.least)};
        return {0, b.absolute().most};
    }
    // With room for the rounding of its ends.
    Interval padded() const {
        return {least - 0x1p-51 * std::abs(least) - DBL_MIN, most + 0x1p-51 * std::abs(most) + DBL_MIN, is_finite};
    }

  private:
    // Of a function that is monotone in each operand.
    template <class Function>
    Interval of_corners(Interval b, Function f) const {
        return of({f(least, b.least), f(least, b.most), f(most, b.least), f(most, b.most)}, is_finite && b.is_finite);
    }
};

class Box {
    const Expressions& all;
    std::vector<std::pair<uint64_t, Interval>> memos;
    uint64_t stamp = 1;

    Interval combine(const Expression& node, Interval a, Interval b) const {
        if (node.on_reals && !(a.is_finite && b.is_finite)) return node.is_real ? Interval() : Interval{0, 1};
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
            case Op::POWER: return a.power(b);
            case Op::LOG: return a.logarithm() / b.logarithm();
            case Op::MODULO:
            case Op::REMAINDER: {
                if (node.on_reals && b.has_zero()) return {};
                const bool is_signed = node.plain_op == Op::REMAINDER && a.least < 0;
                const Interval size =
                    node.on_reals ? Interval{0, b.absolute().most} : (is_signed ? a.absolute() : a).modulo(b);
                return !is_signed ? size : a.most <= 0 ? -size : size.hull(-size);
            }
            default: return {};
        }
    }

    Interval compute(const Expression& node) {
        if (node.plain_op == Op::CONSTANT && node.is_real) {
            const Interval value = Interval::of({node.value.real}, std::abs(node.value.real) < DBL_MAX);
            return node.error ? value.padded() : value;
        }
        if (node.plain_op == Op::CONSTANT) return Interval::of({double(node.value.integer)});
        if (node.plain_op == Op::VARIABLE)
            return Interval::of({double(ranges[node.detail].first), double(ranges[node.detail].second)});
        if (!node.count) return {};
        Interval result = of(all.operand(node, 0));
        auto made = [&](double least, double most) { return Interval::of({least, most}, result.is_finite); };
        switch (node.plain_op) {
            case Op::NOT: return Interval::truth(result.most <= 0, result.least <= 0);
            case Op::NEGATE: return -result;
            case Op::CHOICE: return chosen(node, [&](uint32_t branch) { return of_branch(node, branch); });
            case Op::FLOOR: return made(std::floor(result.least), std::floor(result.most));
            case Op::CEIL: return made(std::ceil(result.least), std::ceil(result.most));
            case Op::TRUNCATE: return made(std::trunc(result.least), std::trunc(result.most));
            case Op::WHOLE: return made(std::floor(result.least), std::ceil(result.most));
            case Op::SIN:
            case Op::COS: return made(-1, 1);
            default: break;
        }
        if (node.count == 1) return {};
        const uint32_t first = all.operand(node, 0), second = all.operand(node, 1);
        if (node.plain_op == Op::MAX && node.count == 2 && (is_opposite(first, second) || is_opposite(second, first)))
            return result.absolute();
        for (size_t place = 1; place < node.count; ++place) {
            const bool is_square = node.plain_op == Op::MULTIPLY && place == 1 && first == second;
            result =
                is_square ? result.absolute() * result.absolute() : combine(node, result, of(all.operand(node, place)));
            if (node.is_real) result = result.padded();
        }
        return node.is_real ? result : Interval{std::ceil(result.least), std::floor(result.most), result.is_finite};
    }

    // Whether the text shows that an expression is `left - right`.
    bool is_difference(uint32_t index, uint32_t left, uint32_t right) const {
        const Expression& node = all.nodes[index];
        auto is_zero = [&](const Expression& each) {
            return each.plain_op == Op::CONSTANT && each.denominator == each.is_real &&
                   !(each.is_real ? each.numerator : each.value.integer);
        };
        if (node.plain_op == Op::SUBTRACT && all.operand(node, 0) == left && all.operand(node, 1) == right) return true;
        if (node.plain_op == Op::NEGATE && all.operand(node, 0) == right && is_zero(all.nodes[left])) return true;
        return index == left && is_zero(all.nodes[right]);
    }
    // Whether the text shows that an expression is the negative of the other.
    bool is_opposite(uint32_t index, uint32_t other) const {
        const Expression& node = all.nodes[index];
        if (node.plain_op == Op::NEGATE) return all.operand(node, 0) == other;
        return node.plain_op == Op::SUBTRACT && is_difference(other, all.operand(node, 1), all.operand(node, 0));
    }

    // Where it is taken. In `a < b ? b - a : a - b`, the condition tells the sign of each.
    Interval of_branch(const Expression& choice, uint32_t branch) {
        const Expression& condition = all.nodes[all.operand(choice, 0)];
        Interval result = of(branch);
        const bool orders = condition.plain_op == Op::LESS || condition.plain_op == Op::AT_MOST;
        if (!orders || all.operand(choice, 1) == all.operand(choice, 2)) return result;
        const bool holds = branch == all.operand(choice, 1);
        if (is_difference(branch, all.operand(condition, holds), all.operand(condition, !holds)))
            result.least = std::min(std::max(result.least, 0.0), result.most);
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
