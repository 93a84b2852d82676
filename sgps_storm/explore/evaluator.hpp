// Evaluates expressions in one state at a time. Each thread has its own evaluator.
//
// A comparison or a rounding comes out as it does in the reals, and a real is right to four roundings. What doubles
// cannot tell goes to pairs of doubles, then to small fractions, then to wide floats, and last to Python. A real beyond
// the normal range of doubles is given as the least or the greatest double of its sign.
#pragma once

#include <numeric>
#include <optional>
#include <tuple>

#include "sgps_storm/explore/double_double.hpp"
#include "sgps_storm/explore/expressions.hpp"
#include "sgps_storm/explore/ratio.hpp"
#include "sgps_storm/explore/plain_double.hpp"
#include "sgps_storm/explore/wide_float.hpp"

namespace sgps {

// Why a program has no meaning in some state. faults.py has the words for each.
enum class FaultCause : uint8_t {
    NO_FAULT,
    STATED_FAULT,
    DIVISION_BY_ZERO,
    INTEGER_OVERFLOW,
    NOT_WHOLE,
    NOT_FINITE,
    BAD_INDEX,
    OUT_OF_RANGE,
    WRONG_SUM,
    NEGATIVE_WEIGHT,
    BEYOND_DOUBLES,
    UNDECIDED
};

// An error of the program, with the state in which it arose.
struct Fault {
    FaultCause cause = FaultCause::NO_FAULT;
    uint32_t detail = 0;  // A variable, or the number of a stated message
    double value = 0;
    uint32_t command = NONE, expression = NONE;  // Where it arose
    std::vector<int64_t> variables;
};

class ExpressionEvaluator {
    static constexpr uint32_t CACHE_BITS = 12;
    template <class Value>
    struct Memo {
        uint64_t stamp = 0;
        Value value;
    };
    template <class Value>
    using Memos = std::vector<Memo<Value>>;
    const Expressions& all;
    const bool may_ask;  // Whether Python may be asked. Otherwise what needs it is a fault
    Memos<Scalar> memos;
    std::tuple<Memos<DoubleDouble>, Memos<Ratio>, Memos<WideFloat>, Memos<PlainDouble>> other_memos;
    std::vector<Word> cache;  // A line has the bits that an expression reads, its number, and its value
    uint64_t stamp = 0;

    [[gnu::always_inline]] Scalar compound(const Expression& node) {
        if (node.op == Op::TABLE) {
            const Expressions::Lookup& table = all.tables[node.detail];
            Scalar value = table.values[table.window.gather(state)];
            if (__builtin_expect(value.integer != Expressions::UNTABLED, 1)) return value;
        }
        return node.is_cached ? cached(node) : computed(node);
    }

    // States that are met together differ in few variables, so most agree on those of any one expression.
    [[gnu::noinline]] Scalar cached(const Expression& node) {
        const size_t index = &node - all.nodes.data(), words = all.words;
        const Word* mask = all.mask(index);
        if (cache.empty()) cache.resize((words + 2) << CACHE_BITS, ~Word(0));
        Word hash = index * 0xD6E8FEB86659FD93;
        for (size_t word = 0; word < words; ++word)
            hash = (hash ^ hash >> 32 ^ (state[word] & mask[word])) * 0x9E3779B97F4A7C15;
        Word *line = &cache[(hash >> (64 - CACHE_BITS)) * (words + 2)], difference = line[words] ^ index;
        for (size_t word = 0; word < words; ++word) difference |= line[word] ^ (state[word] & mask[word]);
        if (!difference) return {int64_t(line[words + 1])};
        Scalar result = computed(node);
        if (has_failed()) return result;
        for (size_t word = 0; word < words; ++word) line[word] = state[word] & mask[word];
        line[words] = index;
        line[words + 1] = result.integer;
        return result;
    }

    [[gnu::noinline]] Scalar computed(const Expression& node) {
        if (node.slot != NONE && memos[node.slot].stamp == stamp) return memos[node.slot].value;
        Scalar result;
        if (node.is_real) result.real = real_operation(node);
        else result.integer = node.on_reals ? from_reals(node) : integer_operation(node);
        if (node.slot != NONE) memos[node.slot] = {stamp, result};
        return result;
    }

    int64_t integer_operation(const Expression& node) {
        const uint32_t *at = all.operands.data() + node.first, *end = at + node.count;
        if (node.plain_op == Op::FAIL) return fail(FaultCause::STATED_FAULT, 0, node.value.integer);
        int64_t left = integer(*at++), right;
        switch (node.plain_op) {
            case Op::NOT: return !left;
            case Op::AND:
                while (left && at < end) left = integer(*at++);
                return left;
            case Op::OR:
                while (!left && at < end) left = integer(*at++);
                return left;
            case Op::CHOICE: return integer(at[!left]);
            case Op::NEGATE: return left == INT64_MIN ? fail(FaultCause::INTEGER_OVERFLOW) : -left;
            default: break;
        }
        for (bool overflow = false; at < end; ++at) {
            right = integer(*at);
            switch (node.plain_op) {
                case Op::EQUAL: return left == right;
                case Op::UNEQUAL: return left != right;
                case Op::LESS: return left < right;
                case Op::AT_MOST: return left <= right;
                case Op::ADD: overflow = __builtin_add_overflow(left, right, &left); break;
                case Op::MULTIPLY: overflow = __builtin_mul_overflow(left, right, &left); break;
                case Op::SUBTRACT: overflow = __builtin_sub_overflow(left, right, &left); break;
                case Op::MIN: left = std::min(left, right); break;
                case Op::MAX: left = std::max(left, right); break;
                case Op::INDEX: return 0 <= left && left < right ? left : fail(FaultCause::BAD_INDEX, left);
                case Op::POWER: {
                    int64_t base = std::exchange(left, 1);
                    for (right = std::min(right, 64 + right % 2); right-- > 0 && !overflow;)
                        overflow = __builtin_mul_overflow(left, base, &left);
                    break;
                }
                default:
                    if (!right) return fail(FaultCause::DIVISION_BY_ZERO);
                    left = right == -1 ? 0 : left % right;
                    return node.plain_op == Op::MODULO && left < 0 ? (right < 0 ? left - right : left + right) : left;
            }
            if (overflow) return fail(FaultCause::INTEGER_OVERFLOW);
        }
        return left;
    }

    // A comparison of reals, or a real made an integer.
    int64_t from_reals(const Expression& node) {
        const uint32_t* at = all.operands.data() + node.first;
        if (all.like_storm) {
            auto found = decided<PlainDouble>(node);
            return found ? *found : fail(FaultCause::UNDECIDED);
        }
        if (!all.nodes[at[0]].is_careful && !all.nodes[at[node.count - 1]].is_careful) {
            constexpr double MARGIN = 0x1p-48;
            const Expression& operand = all.nodes[at[0]];
            if (node.count == 1 && operand.plain_op == Op::DIVIDE && !operand.on_reals) {
                int64_t top = integer(all.operand(operand, 0)), bottom = integer(all.operand(operand, 1));
                if (bottom > 0) return made_whole(node, top / bottom, (top % bottom > 0) - (top % bottom < 0));
            }
            double left = real(at[0]), right = node.count > 1 ? real(at[1]) : std::trunc(left);
            double gap = std::abs(left - right), margin = MARGIN * (std::abs(left) + std::abs(right));
            if (node.count > 1 && (gap > margin || margin == 0 || !std::isfinite(margin)))
                return compared(node, left, right);
            if (node.count == 1 && gap > margin && 1 - gap > margin)
                return made_whole(node, int64_t(right), left > right ? 1 : -1);
        }
        if (auto found = decided<DoubleDouble>(node)) return *found;
        if (auto found = decided<Ratio>(node)) return *found;
        return exactly(node).integer;
    }

    static bool compared(const Expression& node, double left, double right) {
        switch (node.plain_op) {
            case Op::EQUAL: return left == right;
            case Op::UNEQUAL: return left != right;
            case Op::LESS: return left < right;
            default: return left <= right;
        }
    }

    // Of a real that lies less than 1 from `nearby`, on this side of it.
    static int64_t rounded(Op op, int64_t nearby, int side) {
        bool down = op == Op::FLOOR || (op == Op::TRUNCATE && (nearby > 0 || (nearby == 0 && side > 0)));
        return down ? nearby - (side < 0) : nearby + (side > 0);
    }

    int64_t made_whole(const Expression& node, int64_t nearby, int side) {
        if (node.plain_op == Op::WHOLE && side) return fail(FaultCause::NOT_WHOLE, real(all.operand(node, 0)));
        return rounded(node.plain_op, nearby, side);
    }

    template <class Number>
    [[gnu::noinline]] std::optional<int64_t> decided(const Expression& node) {
        Number left = evaluated<Number>(all.operand(node, 0));
        if (node.count > 1) {
            auto sign = (left + -evaluated<Number>(all.operand(node, 1))).sign();
            return sign ? std::optional<int64_t>(compared(node, *sign, 0)) : std::nullopt;
        }
        auto nearby = left.nearby();
        auto side = nearby ? (left + -Number::of(*nearby)).sign() : std::nullopt;
        return side ? std::optional(made_whole(node, *nearby, *side)) : std::nullopt;
    }

    double real_operation(const Expression& node) {
        const uint32_t *at = all.operands.data() + node.first, *end = at + node.count;
        if (node.plain_op == Op::FAIL) return fail(FaultCause::STATED_FAULT, 0, node.value.integer);
        if (node.plain_op == Op::CHOICE) return real(at[integer(at[0]) ? 1 : 2]);
        if (node.is_careful) return carefully(node);
        double left = real(*at++);
        if (node.plain_op == Op::NEGATE) return -left;
        if (node.plain_op == Op::ADD && node.count > 2) {
            long double sum = left;
            while (at < end) sum += real(*at++);
            return sum;
        }
        for (; at < end; ++at) {
            double right = real(*at);
            switch (node.plain_op) {
                case Op::ADD: left += right; break;
                case Op::MULTIPLY: left *= right; break;
                case Op::DIVIDE: return left / (right + 0.0);  // Zero has no sign
                default:
                    if (std::isnan(right) || (node.plain_op == Op::MIN ? right < left : right > left)) left = right;
            }
        }
        return left;
    }

    [[gnu::noinline]] double carefully(const Expression& node) {
        const uint32_t index = &node - all.nodes.data();
        DoubleDouble value = evaluated<DoubleDouble>(index);
        if (value.is_accurate() && std::fpclassify(value.high) != FP_SUBNORMAL) return value.high;
        Ratio ratio = evaluated<Ratio>(index);
        return ratio.sign() ? ratio.value() : exactly(node).real;
    }

    [[gnu::noinline, gnu::cold]] Scalar exactly(const Expression& node) {
        if (has_failed() || !may_ask) return {fail(FaultCause::UNDECIDED)};
        const uint32_t index = &node - all.nodes.data();
        std::vector<int64_t> key{index};
        for (size_t word = 0; word < all.words; ++word) key.push_back(state[word] & all.mask(index)[word]);
        if (auto known = all.fallback.remembered(key)) return *known;
        auto found = in_wide_floats(node);
        if (!found && !has_failed()) found = all.fallback.value(index, node.is_real, variables());
        if (!found || has_failed()) return {fail(FaultCause::UNDECIDED, 0, index)};
        all.fallback.remember(key, *found);
        return *found;
    }

    std::optional<Scalar> in_wide_floats(const Expression& node) {
        std::optional<Scalar> found;
        if (node.is_real) {
            const WideFloat number = evaluated<WideFloat>(&node - all.nodes.data());
            if (number.is_accurate()) found.emplace().real = number.value();
        } else if (auto whole = decided<WideFloat>(node)) {
            found.emplace().integer = *whole;
        }
        return found;
    }

    static DoubleDouble constant(const Expression& node, DoubleDouble*) {
        return {node.value.real, node.remainder, node.error};
    }
    static Ratio constant(const Expression& node, Ratio*) { return {node.numerator, node.denominator}; }
    WideFloat constant(const Expression& node, WideFloat*) const {
        if (node.denominator) return WideFloat::of(node.numerator) / WideFloat::of(node.denominator);
        const double* digits = &all.reals[node.detail + 3];
        if (!digits[0]) return WideFloat::unknown();
        WideFloat sum;
        for (size_t at = 1; at <= digits[0]; ++at)
            sum = sum + WideFloat::exactly(digits[2 * at]).scaled(int64_t(digits[2 * at + 1]));
        return sum.widened(int64_t(digits[1]));
    }
    static PlainDouble constant(const Expression& node, PlainDouble*) { return {node.value.real}; }

    // The value of a number in `DoubleDouble`, `Ratio`, `WideFloat` or `PlainDouble`.
    template <class Number>
    Number evaluated(uint32_t index) {
        const Expression& node = all.nodes[index];
        if (!node.is_real) return Number::of(integer(index));
        if (node.plain_op == Op::CONSTANT) return constant(node, static_cast<Number*>(nullptr));
        if (node.slot == NONE) return combined<Number>(node);
        Memos<Number>& kept = std::get<Memos<Number>>(other_memos);
        if (kept.empty()) kept.resize(all.slots);
        if (kept[node.slot].stamp != stamp) kept[node.slot] = {stamp, combined<Number>(node)};
        return kept[node.slot].value;
    }

    template <class Number>
    Number combined(const Expression& node) {
        const uint32_t *at = all.operands.data() + node.first, *end = at + node.count;
        if (node.plain_op == Op::FAIL) return Number::of(fail(FaultCause::STATED_FAULT, 0, node.value.integer));
        if (node.plain_op == Op::CHOICE) return evaluated<Number>(at[integer(at[0]) ? 1 : 2]);
        Number left = evaluated<Number>(*at++);
        switch (node.plain_op) {
            case Op::NEGATE: return -left;
            case Op::SIN: return left.sine();
            case Op::COS: return left.cosine();
            case Op::TAN: return left.sine() / left.cosine();
            default: break;
        }
        for (; at < end; ++at) {
            Number right = evaluated<Number>(*at);
            switch (node.plain_op) {
                case Op::ADD: left = left + right; break;
                case Op::MULTIPLY: left = left * right; break;
                case Op::SUBTRACT: return left + -right;
                case Op::DIVIDE: return left / right;
                case Op::POWER: return left.power(right);
                case Op::LOG: return left.logarithm() / right.logarithm();
                case Op::MODULO: return remainder(left, right, Op::FLOOR);
                case Op::REMAINDER: return remainder(left, right, Op::TRUNCATE);
                default:
                    auto sign = (right + -left).sign();
                    left = !sign ? Number::unknown() : (*sign < 0) == (node.plain_op == Op::MIN) ? right : left;
            }
        }
        return left;
    }

    template <class Number>
    static Number remainder(Number dividend, Number divisor, Op rounding) {
        if (!divisor.sign()) return Number::unknown();
        if (divisor.sign() < 0) divisor = -divisor;
        auto nearby = (dividend / divisor).nearby();
        auto side = nearby ? (dividend + -(Number::of(*nearby) * divisor)).sign() : std::nullopt;
        return side ? dividend + -(Number::of(rounded(rounding, *nearby, *side)) * divisor) : Number::unknown();
    }

    std::vector<int64_t> variables() const {
        std::vector<int64_t> values;
        for (const Field& field : all.fields) values.push_back(field.read(state));
        return values;
    }

  public:
    const Word* state = nullptr;
    Fault fault;  // The first since it was last cleared. A faulty expression has the value 0

    explicit ExpressionEvaluator(const Expressions& all, bool may_ask = true)
        : all(all), may_ask(may_ask), memos(all.slots) {}

    void enter(const Word* next) {
        state = next;
        ++stamp;
    }
    bool has_failed() const { return fault.cause != FaultCause::NO_FAULT; }

    int64_t fail(FaultCause cause, double value = 0, uint32_t detail = 0) {
        if (fault.cause == FaultCause::NO_FAULT) {
            fault.cause = cause;
            fault.value = value;
            fault.detail = detail;
        }
        return 0;
    }

    [[gnu::always_inline]] int64_t integer(uint32_t index) {
        const Expression& node = all.nodes[index];
        if (node.op == Op::RANGE) return node.field.bits(state) - Word(node.field.low) <= Word(node.field.high);
        if (node.op == Op::VARIABLE) return node.field.read(state);
        return node.op == Op::CONSTANT ? node.value.integer : compound(node).integer;
    }

    [[gnu::always_inline]] double real(uint32_t index) {
        const Expression& node = all.nodes[index];
        return !node.is_real ? double(integer(index)) : node.op == Op::CONSTANT ? node.value.real : compound(node).real;
    }

    // Whether a value of `real` is the number itself, and not what stands for one beyond the range of doubles.
    static bool is_held(double value) {
        return value == 0 || (std::abs(value) >= DBL_MIN && std::abs(value) < DBL_MAX);
    }

    [[noreturn]] void raise(uint32_t command, uint32_t expression = NONE) {
        Fault found = std::exchange(fault, {});
        found.command = command;
        found.expression = expression;
        found.variables = variables();
        throw found;
    }

    [[noreturn]] void raise(uint32_t command, FaultCause cause, double value, uint32_t detail = 0) {
        fail(cause, value, detail);
        raise(command);
    }
};

// Makes the evaluation of `roots` quick: what reads few bits becomes a table, and what is costly or shared is
// remembered.
inline void prepare(Expressions& all, const std::vector<uint32_t>& roots) {
    constexpr size_t MOST_ENTRIES = 1 << 19, COSTLY = 12;
    std::vector<uint32_t> uses(all.nodes.size()), sizes(all.nodes.size()), wanted;
    std::vector<bool> needed(all.nodes.size());
    auto measure = [&] {
        for (size_t index = 0; index < all.nodes.size(); ++index) {
            const Expression& node = all.nodes[index];
            sizes[index] = 1;
            for (size_t place = 0; place < node.count && node.op != Op::RANGE && node.op != Op::TABLE; ++place)
                sizes[index] = std::min(sizes[index] + sizes[all.operand(node, place)], 1u << 20);
        }
    };
    measure();
    for (uint32_t root : roots) {
        needed[root] = true;
        ++uses[root];
    }
    size_t entries = 0;
    for (size_t index = all.nodes.size(); index--;) {
        Expression& node = all.nodes[index];
        if (!uses[index] || sizes[index] == 1) continue;
        if (uses[index] > 1 && sizes[index] > 3 && node.slot == NONE) node.slot = all.slots++;
        uint32_t bits = all.bits(all.mask(index));
        bool tabled = needed[index] && bits <= Expressions::TABLE_BITS && entries + (size_t(1) << bits) <= MOST_ENTRIES;
        if (tabled) {
            wanted.push_back(index);
            entries += size_t(1) << bits;
        }
        for (size_t place = 0; place < node.count; ++place) {
            ++uses[all.operand(node, place)];
            if (needed[index] && !tabled) needed[all.operand(node, place)] = true;
        }
    }
    ExpressionEvaluator evaluator(all, false);
    std::vector<Word> state(all.words);
    Heartbeat heart;
    for (size_t turn = wanted.size(); turn--;) {
        Expression& node = all.nodes[wanted[turn]];
        Expressions::Lookup table{Window(all.mask(wanted[turn]), all.words), {}};
        for (uint32_t index = 0; index >> table.window.bits == 0; ++index) {
            table.window.scatter(index, state.data());
            evaluator.enter(state.data());
            Scalar& value = table.values.emplace_back();
            if (node.is_real) value.real = evaluator.real(wanted[turn]);
            else value.integer = evaluator.integer(wanted[turn]);
            if (std::exchange(evaluator.fault.cause, FaultCause::NO_FAULT) != FaultCause::NO_FAULT)
                value.integer = Expressions::UNTABLED;
            heart.beat(std::min(sizes[wanted[turn]], 4096u));
        }
        node.op = Op::TABLE;
        node.detail = all.tables.size();
        all.tables.push_back(std::move(table));
    }
    measure();
    auto is_careful = [&](const Expression& node) {
        if (node.is_real || !node.on_reals) return node.is_careful;
        return all.nodes[all.operand(node, 0)].is_careful || all.nodes[all.operand(node, node.count - 1)].is_careful;
    };
    for (uint32_t root : roots) all.nodes[root].is_cached = sizes[root] > COSTLY || is_careful(all.nodes[root]);
}

}  // namespace sgps
