// Reduced ordered decision diagrams whose leaves are numbered. Only Python knows what a leaf stands for, so nothing
// here rounds. Bit i of a state is tested at level 2i, and the same bit of its successor at level 2i + 1.
#pragma once

#include <cmath>
#include <unordered_map>
#include <vector>

#include "sgps_storm/base/array.hpp"

namespace sgps {

// A node or a leaf: two flags above its number.
using Ref = uint32_t;

constexpr Ref IS_LEAF = 1u << 31, HAS_FAULT = 1u << 30, NUMBER_MASK = HAS_FAULT - 1;
// A set has only the first two leaves. The third is the value of an expression where it cannot be evaluated.
constexpr Ref ZERO_LEAF = IS_LEAF, ONE_LEAF = IS_LEAF | 1, FAULT_LEAF = IS_LEAF | HAS_FAULT | 2;

inline Ref leaf_ref(uint32_t number) { return number == 2 ? FAULT_LEAF : IS_LEAF | number; }

// What an operation does with the leaves 0 and 1, so that it need not look further.
enum Algebra { ANY_FUNCTION, LIKE_SUM, LIKE_PRODUCT };

class DiagramStore {
    struct Node {
        uint32_t level;
        Ref low, high;
    };
    struct Memo {
        uint32_t operation;
        Ref first, second, third, result;
    };
    struct Operation {
        Algebra algebra;
        PyObject* on_leaves;
        std::unordered_map<uint64_t, Ref> known;
    };
    // Memos name these operations, and those of `define` after them.
    enum : uint32_t { UNUSED, CHOOSE, IMAGE, PREIMAGE, MULTIPLY, DEFINED };
    static constexpr uint32_t BOTTOM = UINT32_MAX;
    static constexpr size_t FEWEST_SLOTS = 1 << 12, MOST_MEMOS = 1 << 21, FEW_NODES = 1 << 17;

    Array<Node> nodes;  // Each after its children. The first is not used
    Array<Ref> slots;   // The nodes by their hash, or 0
    Array<Memo> memos;  // A later result replaces an earlier one
    Array<Ref> roots;
    Array<uint32_t> free_roots;
    Array<uint32_t> visits;  // For each node, the last walk that has met it
    Array<Ref> replaced;     // And what that walk has made of it
    Array<double> counts;
    uint32_t walk = 0;
    std::vector<Operation> operations;
    size_t collect_at = FEW_NODES;
    Heartbeat heart;

    static uint64_t hash(uint32_t a, uint32_t b, uint32_t c, uint32_t d = 0) {
        uint64_t mixed = (uint64_t(a) << 32 | b) * 0x9E3779B97F4A7C15 + (uint64_t(c) << 32 | d) * 0xD6E8FEB86659FD93;
        return (mixed ^ mixed >> 32) * 0x9E3779B97F4A7C15 >> 32;
    }

    uint32_t level(Ref ref) const { return ref & IS_LEAF ? BOTTOM : nodes[ref & NUMBER_MASK].level; }

    std::pair<Ref, Ref> children(Ref ref, uint32_t at) const {
        if (level(ref) != at) return {ref, ref};
        const Node& node = nodes[ref & NUMBER_MASK];
        return {node.low, node.high};
    }

    Memo& memo(uint32_t operation, Ref first, Ref second, Ref third) const {
        return memos[hash(first, second, third, operation) & (memos.size() - 1)];
    }

    // The result of `compute`, unless a memo has it.
    template <class Compute>
    [[gnu::always_inline]] Ref memoised(uint32_t operation, Ref first, Ref second, Ref third, Compute compute) {
        const Memo& old = memo(operation, first, second, third);
        if (old.first == first && old.second == second && old.third == third && old.operation == operation)
            return old.result;
        spend(1);
        Ref result = compute();
        memo(operation, first, second, third) = {operation, first, second, third, result};
        return result;
    }

    static Ref ref_of(size_t number, Ref low, Ref high) { return number | ((low | high) & HAS_FAULT); }

    [[gnu::noinline]] void rehash(size_t size) {
        slots.assign(size, 0);
        for (size_t number = 1; number < nodes.size(); ++number) {
            const Node& node = nodes[number];
            size_t place = hash(node.low, node.high, node.level) & (size - 1);
            while (slots[place]) place = (place + 1) & (size - 1);
            slots[place] = ref_of(number, node.low, node.high);
        }
        if (size_t wanted = std::min(size / 2, MOST_MEMOS); wanted > memos.size()) {
            Array<Memo> old = std::exchange(memos, Array<Memo>(wanted, Memo{}));
            for (const Memo& each : old)
                if (each.operation) memo(each.operation, each.first, each.second, each.third) = each;
        }
    }

    Ref on_leaves(Operation& operation, Ref first, Ref second) {
        if (first == FAULT_LEAF || second == FAULT_LEAF) return FAULT_LEAF;
        const uint64_t key = uint64_t(first) << 32 | second;
        if (auto found = operation.known.find(key); found != operation.known.end()) return found->second;
        spend(CALL_STEPS);
        PyObject* result = PyObject_CallFunction(operation.on_leaves, "II", first & NUMBER_MASK, second & NUMBER_MASK);
        if (!result) throw Stopped();
        const unsigned long number = PyLong_AsUnsignedLong(result);
        Py_DECREF(result);
        if (PyErr_Occurred()) throw Stopped();
        assert(number <= NUMBER_MASK);
        return operation.known[key] = leaf_ref(number);
    }

    void start_walk() {
        visits.resize(nodes.size(), 0);
        ++walk;
    }

    bool is_new(Ref ref) {
        if (std::exchange(visits[ref & NUMBER_MASK], walk) == walk) return false;
        spend(1);
        return true;
    }

    void list_leaves(Ref ref, std::unordered_map<Ref, bool>& met, std::vector<uint32_t>& found) {
        if (ref & IS_LEAF) {
            if (!std::exchange(met[ref], true)) found.push_back(ref & NUMBER_MASK);
        } else if (is_new(ref)) {
            list_leaves(nodes[ref & NUMBER_MASK].low, met, found);
            list_leaves(nodes[ref & NUMBER_MASK].high, met, found);
        }
    }

    Ref replace_below(Ref ref, const std::unordered_map<uint32_t, Ref>& others) {
        const uint32_t number = ref & NUMBER_MASK;
        if (ref & IS_LEAF) return others.at(number);
        if (is_new(ref)) {
            const Node old = nodes[number];
            const Ref low = replace_below(old.low, others), high = replace_below(old.high, others);
            replaced[number] = old.level < std::min(level(low), level(high))
                                   ? node(old.level, low, high)
                                   : choose(node(old.level, ZERO_LEAF, ONE_LEAF), high, low);
        }
        return replaced[number];
    }

    // The bit of a state that is tested at a level. Leaves come after the last.
    uint32_t bit_at(uint32_t at) const { return std::min(at / 2, bits); }

    // The members of a set, as assignments to the bits from `first` on.
    double count_from(Ref ref, uint32_t first) {
        const uint32_t bit = bit_at(level(ref)), number = ref & NUMBER_MASK;
        if (!(ref & IS_LEAF) && is_new(ref))
            counts[number] = count_from(nodes[number].low, bit + 1) + count_from(nodes[number].high, bit + 1);
        return std::ldexp(ref & IS_LEAF ? ref != ZERO_LEAF : counts[number], bit - first);
    }

    // `multiply`, over the successor's bits from `first` on. A bit that no operand tests doubles the sum.
    Ref multiply_from(uint32_t first, Ref within, Ref matrix, Ref vector) {
        if (within == ZERO_LEAF || matrix == ZERO_LEAF || vector == ZERO_LEAF) return ZERO_LEAF;
        const uint32_t bit = bit_at(std::min({level(within), level(matrix), level(vector)}));
        auto below = [&] {
            const auto [within0, within1] = children(within, 2 * bit);
            const auto [matrix0, matrix1] = children(matrix, 2 * bit);
            const std::pair<Ref, Ref> next = children(vector, 2 * bit);
            auto row = [&](Ref states, Ref edges) {
                const auto [to0, to1] = children(edges, 2 * bit + 1);
                const Ref one = multiply_from(bit + 1, states, to0, next.first);
                return apply(sum, one, multiply_from(bit + 1, states, to1, next.second));
            };
            const Ref low = row(within0, matrix0);
            return node(2 * bit, low, row(within1, matrix1));
        };
        Ref result = bit == bits ? apply(product, matrix, vector) : memoised(MULTIPLY, within, matrix, vector, below);
        for (; first < bit; ++first) result = apply(sum, result, result);
        return result;
    }

    Ref either(Ref one, Ref other) { return choose(std::min(one, other), ONE_LEAF, std::max(one, other)); }

  public:
    // What a call of Python costs, in steps. A step is the work on one node.
    static constexpr uint64_t CALL_STEPS = 40;

    uint32_t bits = 0;                        // Of a state
    uint32_t sum = 0, product = 0;            // The operations of `multiply`, which are set once
    uint64_t steps = 0, budget = UINT64_MAX;  // Past the budget, or past `most_nodes`, `exhausted` is raised
    size_t most_nodes = 0;                    // Below NUMBER_MASK
    PyObject* exhausted = nullptr;

    DiagramStore() : nodes(1, Node{}) { rehash(FEWEST_SLOTS); }

    bool is_full() const { return nodes.size() > most_nodes; }

    [[gnu::always_inline]] void spend(uint64_t work) {
        if ((steps += work) > budget || is_full()) {
            PyErr_SetNone(exhausted);
            throw Stopped();
        }
        heart.beat(8 * work);
    }

    // A root keeps its diagram through `collect`, which changes all refs.
    uint32_t add_root(Ref ref) {
        if (free_roots.empty()) {
            // So that dropping a root never needs memory.
            if (!(roots.size() & (roots.size() - 1))) free_roots.reserve(2 * roots.size() + 1);
            roots.push_back(ref);
            return roots.size() - 1;
        }
        const uint32_t place = free_roots.back();
        free_roots.pop_back();
        roots[place] = ref;
        return place;
    }
    void drop_root(uint32_t place) {
        roots[place] = ZERO_LEAF;
        free_roots.push_back(place);
    }
    Ref root(uint32_t place) const { return roots[place]; }

    // Forgets the nodes that no root has, once there may be many. No operation may be under way.
    void collect() {
        if (nodes.size() < collect_at) return;
        replaced.assign(nodes.size(), 0);
        auto keep = [&](Ref ref) { replaced[ref & IS_LEAF ? 0 : ref & NUMBER_MASK] = 1; };
        auto moved = [&](Ref ref) { return ref & IS_LEAF ? ref : replaced[ref & NUMBER_MASK] | (ref & HAS_FAULT); };
        for (Ref ref : roots) keep(ref);
        for (size_t number = nodes.size(); --number;) {
            if (!replaced[number]) continue;
            keep(nodes[number].low);
            keep(nodes[number].high);
        }
        size_t kept = 1;
        for (size_t number = 1; number < nodes.size(); ++number) {
            if (!replaced[number]) continue;
            nodes[kept] = {nodes[number].level, moved(nodes[number].low), moved(nodes[number].high)};
            replaced[number] = kept++;
        }
        for (Ref& ref : roots) ref = moved(ref);
        nodes.truncate(kept);
        memos.assign(memos.size(), Memo{});
        rehash(slots.size());
        collect_at = std::max(collect_at, std::min(4 * kept, (kept + most_nodes) / 2));
    }

    // `on_leaves` takes the numbers of two leaves and gives that of a third. The caller keeps it alive.
    uint32_t define(Algebra algebra, PyObject* on_leaves) {
        operations.push_back({algebra, on_leaves, {}});
        return operations.size() - 1;
    }

    Ref node(uint32_t at, Ref low, Ref high) {
        if (low == high) return low;
        assert(at < 2 * bits && at < level(low) && at < level(high));
        size_t place = hash(low, high, at) & (slots.size() - 1);
        for (Ref ref; (ref = slots[place]); place = (place + 1) & (slots.size() - 1))
            if (const Node& old = nodes[ref & NUMBER_MASK]; old.low == low && old.high == high && old.level == at)
                return ref;
        const Ref ref = slots[place] = ref_of(nodes.size(), low, high);
        nodes.push_back({at, low, high});
        if (2 * nodes.size() > slots.size()) rehash(2 * slots.size());
        return ref;
    }

    // If-then-else. It has a fault where the condition has one, or the branch that is taken.
    Ref choose(Ref condition, Ref yes, Ref no) {
        if (condition & IS_LEAF) return condition == ZERO_LEAF ? no : condition == ONE_LEAF ? yes : FAULT_LEAF;
        if (yes == condition) yes = ONE_LEAF;
        if (no == condition) no = ZERO_LEAF;
        if (yes == no && !(condition & HAS_FAULT)) return yes;
        if (yes == ONE_LEAF && no == ZERO_LEAF) return condition;
        return memoised(CHOOSE, condition, yes, no, [&] {
            const uint32_t at = std::min({level(condition), level(yes), level(no)});
            const auto [condition0, condition1] = children(condition, at);
            const auto [yes0, yes1] = children(yes, at);
            const auto [no0, no1] = children(no, at);
            const Ref low = choose(condition0, yes0, no0);
            return node(at, low, choose(condition1, yes1, no1));
        });
    }

    // An operation, leaf by leaf. The operands of a product have no fault.
    Ref apply(uint32_t operation, Ref first, Ref second) {
        const Algebra algebra = operations[operation].algebra;
        if (algebra == LIKE_PRODUCT && (first == ZERO_LEAF || second == ZERO_LEAF)) return ZERO_LEAF;
        if (const Ref neutral = algebra == LIKE_SUM ? ZERO_LEAF : ONE_LEAF; algebra != ANY_FUNCTION) {
            if (first == neutral) return second;
            if (second == neutral) return first;
        }
        return memoised(DEFINED + operation, first, second, 0, [&] {
            const uint32_t at = std::min(level(first), level(second));
            if (at == BOTTOM) return on_leaves(operations[operation], first, second);
            const auto [first0, first1] = children(first, at);
            const auto [second0, second1] = children(second, at);
            const Ref low = apply(operation, first0, second0);
            return node(at, low, apply(operation, first1, second1));
        });
    }

    // The successors of a set of states under a set of edges.
    Ref image(Ref states, Ref edges) {
        if (states == ZERO_LEAF || edges & IS_LEAF) return states == ZERO_LEAF ? states : edges;
        return memoised(IMAGE, states, edges, 0, [&] {
            const uint32_t at = std::min(level(states), level(edges)) & ~1u;
            const auto [states0, states1] = children(states, at);
            const auto [edges0, edges1] = children(edges, at);
            const auto [from0to0, from0to1] = children(edges0, at + 1);
            const auto [from1to0, from1to1] = children(edges1, at + 1);
            const Ref stay0 = image(states0, from0to0), low = either(stay0, image(states1, from1to0));
            const Ref stay1 = image(states1, from1to1), high = either(stay1, image(states0, from0to1));
            return node(at, low, high);
        });
    }

    // Those of the states `within` that have an edge to one of the `targets`.
    Ref preimage(Ref within, Ref edges, Ref targets) {
        if (within == ZERO_LEAF || edges == ZERO_LEAF || targets == ZERO_LEAF) return ZERO_LEAF;
        if (edges == ONE_LEAF) return within;
        return memoised(PREIMAGE, within, edges, targets, [&] {
            const uint32_t at = std::min({level(within), level(edges), level(targets)}) & ~1u;
            const auto [within0, within1] = children(within, at);
            const auto [edges0, edges1] = children(edges, at);
            const std::pair<Ref, Ref> next = children(targets, at);
            auto row = [&](Ref states, Ref own) {
                const auto [to0, to1] = children(own, at + 1);
                const Ref one = preimage(states, to0, next.first);
                return one == states ? one : either(one, preimage(states, to1, next.second));
            };
            const Ref low = row(within0, edges0);
            return node(at, low, row(within1, edges1));
        });
    }

    // A matrix times a vector, for the states `within`, and 0 for the others.
    Ref multiply(Ref within, Ref matrix, Ref vector) { return multiply_from(0, within, matrix, vector); }

    // The numbers of the leaves, in the order of their least states.
    std::vector<uint32_t> leaves(Ref ref) {
        std::unordered_map<Ref, bool> met;
        std::vector<uint32_t> found;
        start_walk();
        list_leaves(ref, met, found);
        return found;
    }

    // With another diagram in the place of each leaf.
    Ref replace(Ref ref, const std::unordered_map<uint32_t, Ref>& others) {
        start_walk();
        replaced.resize(nodes.size());
        return replace_below(ref, others);
    }

    // The number of states whose leaf is not 0.
    double count(Ref ref) {
        start_walk();
        counts.resize(nodes.size());
        return count_from(ref, 0);
    }
};

}  // namespace sgps
