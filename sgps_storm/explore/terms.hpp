// How weights are computed with: as doubles, or as terms that can be evaluated again with other numbers.
#pragma once

#include "sgps_storm/base/numbers.hpp"
#include "sgps_storm/explore/evaluator.hpp"
#include "sgps_storm/explore/state_set.hpp"

namespace sgps {

struct Doubles {
    using Number = double;
    static constexpr bool RECORDS = false;

    static double value(double number) { return number; }
    double leaf(uint32_t, double value, const Word*, uint8_t) { return value; }
    double add(double a, double b) { return a + b; }
    double multiply(double a, double b) { return a * b; }
    void note(double, uint8_t) {}
    double zero() { return 0; }
    double one() { return 1; }
};

// What a term must satisfy under other values of the constants too, for the graph to stay the same.
enum Requirement : uint8_t { IS_WEIGHT = 1, SUMS_TO_ONE = 2 };

// The distinct weights of a model, as an arithmetic circuit of leaves, sums and products.
// A leaf is an expression with the values of the variables that it reads. It is not known by its number, since p and
// 1 - p are equal at 0.5. Terms 0 and 1 are those numbers.
class Terms {
    const Expressions& all;
    StateSet<0> leaves;
    StateSet<1> sums, products;
    Array<uint32_t> leaf_terms, sum_terms, product_terms, constant_terms;
    std::vector<Word> key;

    uint32_t fresh(uint8_t kind, uint32_t left, uint32_t right, double value) {
        kinds.push_back(kind);
        lefts.push_back(left);
        rights.push_back(right);
        demands.push_back(0);
        values.push_back(value);
        return kinds.size() - 1;
    }

  public:
    enum TermKind : uint8_t { ZERO, ONE, LEAF, SUM, PRODUCT };
    struct Number {
        double value;
        uint32_t term;
    };
    static constexpr bool RECORDS = true;
    Array<uint8_t> kinds, demands;
    Array<uint32_t> lefts, rights;  // Of a leaf: its expression, and its place among `leaf_states()`
    Array<double> values;

    explicit Terms(const Expressions& all)
        : all(all), leaves(all.words + 1), sums(1), products(1), constant_terms(all.nodes.size()), key(all.words + 1) {
        fresh(ZERO, 0, 0, 0);
        fresh(ONE, 0, 0, 1);
    }
    Array<Word>* leaf_states() { return &leaves.states; }  // Each is followed by its expression

    static double value(Number number) { return number.value; }
    Number zero() { return {0, ZERO}; }
    Number one() { return {1, ONE}; }
    void note(Number number, uint8_t demand) { demands[number.term] |= demand; }

    Number leaf(uint32_t expression, double value, const Word* state, uint8_t demand) {
        uint32_t term = constant_terms[expression];
        if (!term) {
            for (size_t word = 0; word < all.words; ++word) key[word] = state[word] & all.mask(expression)[word];
            key.back() = expression;
            uint32_t place = leaves.number(key.data());
            if (place == leaf_terms.size()) leaf_terms.push_back(fresh(LEAF, expression, place, value));
            term = leaf_terms[place];
            if (all.nodes[expression].op == Op::CONSTANT) constant_terms[expression] = term;
        }
        demands[term] |= demand;
        return {value, term};
    }

    Number add(Number a, Number b) {
        if (a.term == ZERO || b.term == ZERO) return a.term == ZERO ? b : a;
        Word pair = Word(a.term) << 32 | b.term;
        uint32_t place = sums.number(&pair);
        if (place == sum_terms.size()) sum_terms.push_back(fresh(SUM, a.term, b.term, a.value + b.value));
        return {a.value + b.value, sum_terms[place]};
    }

    Number multiply(Number a, Number b) {
        if (a.term == ONE || b.term == ONE) return a.term == ONE ? b : a;
        Word pair = Word(std::min(a.term, b.term)) << 32 | std::max(a.term, b.term);
        uint32_t place = products.number(&pair);
        if (place == product_terms.size()) product_terms.push_back(fresh(PRODUCT, a.term, b.term, a.value * b.value));
        return {a.value * b.value, product_terms[place]};
    }
};

// The kinds and operands of terms, from the arrays of `Terms` in weights.py. Each term comes after its operands.
struct TermViews {
    View<uint8_t> kinds;
    View<uint32_t> lefts, rights;

    explicit TermViews(PyObject* terms)
        : kinds(attribute(terms, "kinds")), lefts(attribute(terms, "lefts")), rights(attribute(terms, "rights")) {}
};

// Fills in the values of sums and products, given those of the leaves.
template <class T>
void complete_terms(PyObject* terms, View<T> values) {
    const auto [kinds, lefts, rights] = TermViews(terms);
    Heartbeat heart;
    for (size_t term = 0; term < kinds.size(); ++term) {
        if (kinds[term] == Terms::SUM) values[term] = values[lefts[term]] + values[rights[term]];
        else if (kinds[term] == Terms::PRODUCT) values[term] = values[lefts[term]] * values[rights[term]];
        heart.beat(4);
    }
}

// Reverse-mode differentiation: adds the derivative of some result by each term to those by its operands.
template <class T>
void pull_back_terms(PyObject* terms, View<T> values, View<T> effects) {
    const auto [kinds, lefts, rights] = TermViews(terms);
    for (size_t term = kinds.size(); term--;) {
        const size_t left = lefts[term], right = rights[term];
        if (kinds[term] == Terms::SUM) {
            effects[left] = effects[left] + effects[term];
            effects[right] = effects[right] + effects[term];
        } else if (kinds[term] == Terms::PRODUCT) {
            effects[left] = effects[left] + effects[term] * values[right];
            effects[right] = effects[right] + effects[term] * values[left];
        }
    }
}

}  // namespace sgps
