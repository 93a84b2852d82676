// A program's expressions, and where its variables lie in a state of packed 64-bit words.
#pragma once

#include <cmath>
#include <map>
#include <string>
#include <vector>

#include "sgps_storm/base/views.hpp"
#include "sgps_storm/explore/exact_fallback.hpp"

namespace sgps {

using Word = uint64_t;

// The operator of an expression.
enum class Op : uint8_t {
    CONSTANT,
    VARIABLE,
    FAIL,
    NOT,
    AND,
    OR,
    CHOICE,
    EQUAL,
    UNEQUAL,
    LESS,
    AT_MOST,
    ADD,
    MULTIPLY,
    SUBTRACT,
    NEGATE,
    DIVIDE,
    POWER,
    MODULO,
    REMAINDER,
    MIN,
    MAX,
    FLOOR,
    CEIL,
    WHOLE,
    TRUNCATE,
    LOG,
    SIN,
    COS,
    TAN,
    INDEX,
    RANGE,  // A variable lies between two constants
    TABLE,  // The value is looked up
};

// The operators that table.py may use, by its names for them.
inline std::map<std::string, int> opcodes() {
    const std::pair<const char*, Op> named[] = {
        {"constant", Op::CONSTANT},
        {"variable", Op::VARIABLE},
        {"fail", Op::FAIL},
        {"!", Op::NOT},
        {"&", Op::AND},
        {"|", Op::OR},
        {"?:", Op::CHOICE},
        {"=", Op::EQUAL},
        {"!=", Op::UNEQUAL},
        {"<", Op::LESS},
        {"<=", Op::AT_MOST},
        {"+", Op::ADD},
        {"*", Op::MULTIPLY},
        {"-", Op::SUBTRACT},
        {"negate", Op::NEGATE},
        {"/", Op::DIVIDE},
        {"^", Op::POWER},
        {"mod", Op::MODULO},
        {"%", Op::REMAINDER},
        {"min", Op::MIN},
        {"max", Op::MAX},
        {"floor", Op::FLOOR},
        {"ceil", Op::CEIL},
        {"whole", Op::WHOLE},
        {"truncate", Op::TRUNCATE},
        {"log", Op::LOG},
        {"sin", Op::SIN},
        {"cos", Op::COS},
        {"tan", Op::TAN},
        {"index", Op::INDEX},
    };
    std::map<std::string, int> codes;
    for (auto [name, op] : named) codes[name] = int(op);
    return codes;
}

// Where a variable lies in a packed state. Its bits are its value less `low`.
struct Field {
    Word mask;
    int64_t low, high;
    uint32_t word, shift;

    Word bits(const Word* state) const { return state[word] >> shift & mask; }
    int64_t read(const Word* state) const { return int64_t(bits(state)) + low; }
    void write(Word* state, int64_t value) const {
        assert(low <= value && value <= high);
        state[word] = (state[word] & ~(mask << shift)) | Word(value - low) << shift;
    }
};

#if defined(__x86_64__) && !defined(__clang__)
// Before Zen 3, AMD's processors take hundreds of cycles for this instruction.
inline const bool HAS_PEXT = [] {
    __builtin_cpu_init();
    return __builtin_cpu_supports("bmi2") && !__builtin_cpu_is("amdfam15h") && !__builtin_cpu_is("amdfam17h");
}();
inline Word pext(Word source, Word mask) {
    asm volatile("pextq %2, %1, %0" : "=r"(source) : "r"(source), "rm"(mask));
    return source;
}
#else
constexpr bool HAS_PEXT = false;
inline Word pext(Word, Word) { return 0; }
#endif

// Some bits of a state, gathered into the index of a table.
class Window {
    struct BitRun {
        uint32_t word, shift, mask, place;
    };
    std::vector<BitRun> runs;
    Word at_once = 0;  // The bits, if they lie in one word and one instruction gathers them
    uint32_t only_word = 0;

  public:
    uint32_t bits = 0;

    Window() = default;
    Window(const Word* mask, size_t words) {
        for (uint32_t word = 0; word < words; ++word) {
            for (Word rest = mask[word]; rest;) {
                uint32_t shift = __builtin_ctzll(rest), length = __builtin_ctzll(~(rest >> shift));
                runs.push_back({word, shift, (1u << length) - 1, bits});
                bits += length;
                rest ^= Word(runs.back().mask) << shift;
            }
        }
        if (HAS_PEXT && bits && runs.front().word == runs.back().word) at_once = mask[only_word = runs.front().word];
    }
    [[gnu::always_inline]] uint32_t gather(const Word* state) const {
        if (__builtin_expect(at_once != 0, 1)) return pext(state[only_word], at_once);
        uint32_t index = 0;
        for (const BitRun& run : runs) index |= (uint32_t(state[run.word] >> run.shift) & run.mask) << run.place;
        return index;
    }
    void scatter(uint32_t index, Word* state) const {
        for (const BitRun& run : runs)
            state[run.word] = (state[run.word] & ~(Word(run.mask) << run.shift)) | Word(index >> run.place & run.mask)
                                                                                       << run.shift;
    }
};

// A node of the graph of expressions.
struct Expression {
    Op op, plain_op;          // How it is evaluated, and what it is
    bool is_real, on_reals;   // Whether its value is real, and whether that of an operand is
    bool is_careful;          // Whether doubles may not do for it, as rounding.py says
    bool is_cached;           // Whether its value is remembered by the bits that it reads
    uint32_t count, first;    // Its operands
    uint32_t slot;            // Where its value is remembered for the current state, if several others use it. Or NONE
    uint32_t detail;          // The variable, the table, or the message of a failure
    Scalar value;             // Of a constant
    double remainder, error;  // What rounding has taken off a real constant, and what that in turn leaves out
    int64_t numerator, denominator;  // Of a real constant, unless the denominator is 0
    Field field;                     // Of a variable. A RANGE holds where the bits less `low` are at most `high`
};

// All expressions of a program, which share their subexpressions, and the layout of its states.
struct Expressions {
    static constexpr uint32_t TABLE_BITS = 12;
    static constexpr int64_t UNTABLED = INT64_MIN;  // Stands in a table where the expression has a fault
    // The values of an expression, by the bits that it reads.
    struct Lookup {
        Window window;
        std::vector<Scalar> values;
    };

    size_t words = 1;
    bool exact = false;       // Whether weights are only recorded, so that doubles need not hold them
    bool like_storm = false;  // Whether reals are compared in doubles, and no sum of weights is let off
    mutable ExactFallback fallback;
    std::vector<Field> fields;
    std::vector<Expression> nodes;  // Each comes after its operands
    std::vector<uint32_t> operands;
    std::vector<Word> masks;    // For each node, the bits that it reads
    std::vector<double> reals;  // The real constants, as digits.py writes them
    std::vector<Lookup> tables;
    uint32_t slots = 0;

    // No variable straddles two words.
    void add_variable(int64_t low, int64_t high) {
        assert(low <= high && nodes.empty());
        uint32_t bits = high > low ? 64 - __builtin_clzll(Word(high - low)) : 0, word = 0;
        while (word < used.size() && used[word] + bits > 64) ++word;
        if (word == used.size()) used.push_back(0);
        fields.push_back({(Word(1) << bits) - 1, low, high, word, bits ? used[word] : 0});
        used[word] += bits;
        words = used.size();
    }

    // `code` has for each node: its operator, 1 if it is real or 2 if also careful, its number of operands, and then
    // those or three details.
    void read(const std::vector<int64_t>& code, const std::vector<double>& numbers) {
        reals = numbers;
        for (size_t at = 0; at < code.size();) {
            Expression node{};
            node.op = node.plain_op = Op(code[at]);
            node.is_real = code[at + 1];
            node.is_careful = code[at + 1] == 2;
            node.count = code[at + 2];
            node.first = operands.size();
            node.slot = NONE;
            masks.resize(masks.size() + words);
            Word* mask = &masks[masks.size() - words];
            at += 3;
            for (size_t end = at + node.count; at < end; ++at) {
                assert(size_t(code[at]) < nodes.size());
                operands.push_back(code[at]);
                node.on_reals |= nodes[code[at]].is_real;
                for (size_t word = 0; word < words; ++word) mask[word] |= masks[code[at] * words + word];
            }
            if (!node.count) {
                node.detail = node.value.integer = code[at];
                node.numerator = code[at + 1];
                node.denominator = code[at + 2];
                if (node.op == Op::CONSTANT && node.is_real) {
                    node.value.real = reals[code[at]];
                    node.remainder = reals[code[at] + 1];
                    node.error = reals[code[at] + 2];
                }
                if (node.op == Op::VARIABLE) {
                    node.field = fields[node.detail];
                    mask[node.field.word] = node.field.mask << node.field.shift;
                }
                at += 3;
            }
            find_range(node);
            nodes.push_back(node);
        }
        remember_shared();
    }

    uint32_t operand(const Expression& node, size_t place) const {
        assert(place < node.count);
        return operands[node.first + place];
    }
    const Word* mask(uint32_t node) const { return &masks[node * words]; }
    uint32_t bits(const Word* mask) const {
        uint32_t count = 0;
        for (size_t word = 0; word < words; ++word) count += __builtin_popcountll(mask[word]);
        return count;
    }

    void conjuncts(uint32_t node, std::vector<uint32_t>& found) const {
        if (nodes[node].plain_op != Op::AND || found.size() > 4096) return found.push_back(node);
        for (size_t place = 0; place < nodes[node].count; ++place) conjuncts(operand(nodes[node], place), found);
    }

    // The values that a RANGE allows its variable.
    std::pair<int64_t, int64_t> allowed(const Expression& range) const {
        int64_t least = fields[range.detail].low + range.field.low;
        return {least, least + range.field.high};
    }

  private:
    std::vector<uint32_t> used;

    // Formulas that use each other twice would otherwise take exponential time.
    void remember_shared() {
        constexpr uint32_t LARGE = 64;
        std::vector<uint32_t> uses(nodes.size()), sizes(nodes.size(), 1);
        for (uint32_t each : operands) ++uses[each];
        for (size_t index = 0; index < nodes.size(); ++index) {
            for (size_t place = 0; place < nodes[index].count; ++place)
                sizes[index] = std::min(sizes[index] + sizes[operand(nodes[index], place)], LARGE);
            if (uses[index] > 1 && sizes[index] == LARGE) nodes[index].slot = slots++;
        }
    }

    // Knows `x = 3`, `3 < x` and `!b` for what they are.
    void find_range(Expression& node) const {
        bool compares = node.op == Op::EQUAL || node.op == Op::LESS || node.op == Op::AT_MOST;
        if (!(compares || node.op == Op::NOT) || node.on_reals) return;
        const Expression &left = nodes[operand(node, 0)], &right = nodes[operand(node, node.count - 1)];
        bool on_left = left.op == Op::VARIABLE;
        const Expression &variable = on_left ? left : right, &other = on_left ? right : left;
        if (variable.op != Op::VARIABLE || (compares && other.op != Op::CONSTANT)) return;
        int64_t least = variable.field.low, most = variable.field.high, value = compares ? other.value.integer : 0;
        int64_t strict = node.op == Op::LESS;
        if (node.op == Op::EQUAL || node.op == Op::NOT || on_left) most = std::min(most, value - strict);
        if (node.op == Op::EQUAL || node.op == Op::NOT || !on_left) least = std::max(least, value + strict);
        if (least > most) return;
        node.op = Op::RANGE;
        node.detail = variable.detail;
        node.field = variable.field;
        node.field.low = least - variable.field.low;
        node.field.high = most - least;
    }
};

}  // namespace sgps
