// Solves the condition on the initial states.
//
// Conjuncts that share no variable are solved apart. Each group is solved by branch and prune: the condition narrows
// the ranges of its variables (hull consistency; Benhamou, Goualard, Granvilliers and Puget, 1999), and one is then
// halved.
#pragma once

#include <random>

#include "sgps_storm/explore/intervals.hpp"

namespace sgps {

// Narrows a box to what some conditions allow, and can take that back.
class Narrowing {
    using Range = std::pair<int64_t, int64_t>;
    static constexpr size_t DEEPEST = 12;
    static constexpr Interval FALSE_{0, 0}, TRUE_{1, 1};

    const Expressions& all;
    std::vector<std::pair<uint32_t, Range>> trail;  // Variables, each with the range that it had
    size_t strides = 0;                             // How often a range has lost an eighth or more

    static Interval meet(Interval a, Interval b) { return {std::max(a.least, b.least), std::min(a.most, b.most)}; }

    // Some operand must have this truth value. A variable keeps what any of them allows it.
    bool require_any(const Expression& node, Interval truth, size_t depth) {
        std::map<uint32_t, Range> hull;
        bool is_possible = false;
        for (size_t place = 0, start = mark(), old_strides = strides; place < node.count; ++place) {
            if (require(all.operand(node, place), truth, depth)) {
                std::map<uint32_t, Range> both;
                for (size_t at = start; at < trail.size(); ++at) {
                    uint32_t variable = trail[at].first;
                    if (is_possible && !hull.count(variable)) continue;
                    Range own = box.ranges[variable], other = is_possible ? hull[variable] : own;
                    both[variable] = {std::min(own.first, other.first), std::max(own.second, other.second)};
                }
                hull = std::move(both);
                is_possible = true;
            }
            undo(start);
            strides = old_strides;
            if (is_possible && hull.empty()) return true;
        }
        for (auto [variable, range] : hull) confine(variable, range);
        return is_possible;
    }

    bool require_order(const Expression& node, bool holds, size_t depth) {
        uint32_t left = all.operand(node, 0), right = all.operand(node, 1);
        Interval a = box.of(left), b = box.of(right);
        if (node.on_reals && !(a.is_finite && b.is_finite)) return true;
        if (node.plain_op == Op::EQUAL || node.plain_op == Op::UNEQUAL)
            return holds != (node.plain_op == Op::EQUAL) ||
                   (require(left, b, depth) && require(right, box.of(left), depth));
        if (!holds) {
            std::swap(left, right);
            std::swap(a, b);
        }
        double gap = !node.on_reals && holds == (node.plain_op == Op::LESS);
        return require(left, {-INFINITY, b.most - gap}, depth) && require(right, {a.least + gap, INFINITY}, depth);
    }

    // The operands of a sum or a product. Each gets what the others leave for it.
    bool require_terms(const Expression& node, Interval wanted, size_t depth) {
        const bool adds = node.plain_op == Op::ADD;
        auto join = [&](Interval a, Interval b) {
            Interval joined = adds ? a + b : a * b;
            return node.is_real ? joined.padded() : joined;
        };
        Interval before = adds ? FALSE_ : TRUE_;
        std::vector<Interval> own(node.count), after(node.count + 1, before);
        for (size_t place = node.count; place--;)
            after[place] = join(own[place] = box.of(all.operand(node, place)), after[place + 1]);
        for (size_t place = 0; place < node.count; before = join(before, own[place++])) {
            Interval others = join(before, after[place + 1]), rest = adds ? join(wanted, -others) : wanted / others;
            bool narrows = rest.least > own[place].least || rest.most < own[place].most;
            if (narrows && !require(all.operand(node, place), rest, depth)) return false;
        }
        return true;
    }

    // Returns false if the expression cannot have a value in `wanted`.
    bool require(uint32_t index, Interval wanted, size_t depth) {
        const Expression& node = all.nodes[index];
        const Interval now = box.of(index);
        wanted = meet(wanted, now);
        if (!node.is_real) wanted = {std::ceil(wanted.least), std::floor(wanted.most)};
        if (wanted.least > wanted.most) return false;
        if ((wanted.least == now.least && wanted.most == now.most) || ++depth > DEEPEST || box.steps++ > most_steps)
            return true;
        if (node.plain_op == Op::VARIABLE) {
            auto whole = [](double end) { return int64_t(std::clamp(end, -0x1p62, 0x1p62)); };
            return confine(node.detail, {whole(wanted.least), whole(wanted.most)});
        }
        if (!node.count) return true;
        const uint32_t first = all.operand(node, 0), last = all.operand(node, node.count - 1);
        const bool holds = wanted.least > 0;
        switch (node.plain_op) {
            case Op::NOT: return require(first, holds ? FALSE_ : TRUE_, depth);
            case Op::AND:
            case Op::OR:
                if (holds != (node.plain_op == Op::AND)) return require_any(node, wanted, depth);
                return require_all(&all.operands[node.first], node.count, wanted, depth);
            case Op::EQUAL:
            case Op::UNEQUAL:
            case Op::LESS:
            case Op::AT_MOST: return require_order(node, holds, depth);
            case Op::CHOICE:
                for (size_t place : {1, 2}) {
                    Interval taken = meet(wanted, box.of(all.operand(node, place))), condition = box.of(first);
                    if (taken.least > taken.most || condition.least > 0 || condition.most <= 0) {
                        bool then = condition.least > 0 || (condition.most > 0 && place == 2);
                        return require(first, then ? TRUE_ : FALSE_, depth) &&
                               require(all.operand(node, then ? 1 : 2), wanted, depth);
                    }
                }
                return true;
            default: break;
        }
        if (!now.is_finite) return true;
        auto padded = [&](Interval interval) { return node.is_real ? interval.padded() : interval; };
        switch (node.plain_op) {
            case Op::ADD:
            case Op::MULTIPLY: return require_terms(node, wanted, depth);
            case Op::SUBTRACT:
                return require(first, padded(wanted + box.of(last)), depth) &&
                       require(last, padded(box.of(first) + -wanted), depth);
            case Op::NEGATE: return require(first, -wanted, depth);
            case Op::DIVIDE: return require(first, padded(wanted * box.of(last)), depth);
            case Op::FLOOR: return require(first, wanted + Interval{0, 1}, depth);
            case Op::CEIL: return require(first, wanted + Interval{-1, 0}, depth);
            case Op::MIN: return require_all(&all.operands[node.first], node.count, {wanted.least, INFINITY}, depth);
            case Op::MAX: return require_all(&all.operands[node.first], node.count, {-INFINITY, wanted.most}, depth);
            default: return true;
        }
    }

  public:
    Box box;
    size_t most_steps = SIZE_MAX;  // Past this count of `box.steps`, nothing is narrowed

    explicit Narrowing(const Expressions& all) : all(all), box(all) {}

    size_t mark() const { return trail.size(); }
    void undo(size_t mark) {
        for (; trail.size() > mark; trail.pop_back()) box.set(trail.back().first, trail.back().second);
    }

    bool confine(uint32_t variable, Range range) {
        Range old = box.ranges[variable];
        range = {std::max(range.first, old.first), std::min(range.second, old.second)};
        if (range.first > range.second) return false;
        if (range == old) return true;
        strides += range.second - range.first < old.second - old.first - (old.second - old.first) / 8;
        trail.emplace_back(variable, old);
        box.set(variable, range);
        return true;
    }

    // Each expression must lie in `wanted`. What one has narrowed may narrow the others, so they take turns.
    bool require_all(const uint32_t* expressions, size_t count, Interval wanted = TRUE_, size_t depth = 0) {
        for (size_t old = SIZE_MAX, turn = 0; std::exchange(old, strides) != strides; ++turn)
            for (size_t place = 0; place < count; ++place)
                if (!require(expressions[turn % 2 ? count - 1 - place : place], wanted, depth)) return false;
        return true;
    }
};

// Thrown when the search has taken very long for the states that it has found.
struct TooHard {};

class InitialStates {
    static constexpr size_t FREE_STEPS = 1 << 27, STEPS_A_BOX = 1 << 12, FEW_BOXES = 1 << 16;
    struct VariableGroup {
        std::vector<uint32_t> variables, conditions;
    };
    const Expressions& all;
    const uint32_t condition;
    Narrowing narrowing;
    ExpressionEvaluator evaluator;
    Heartbeat heart;
    std::vector<VariableGroup> groups;  // By their first variables. Those without a variable come last
    std::vector<Word> state;

    void find_groups() {
        std::vector<uint32_t> parts, owners(all.nodes.size(), NONE), pending;
        all.conjuncts(condition, parts);
        // A forest of the variables, and then the conjuncts. Each root is the least of its tree.
        const size_t variables = all.fields.size();
        std::vector<uint32_t> parents(variables + parts.size()), places(parents.size());
        std::iota(parents.begin(), parents.end(), 0);
        auto root = [&](uint32_t item) {
            while (parents[item] != item) item = parents[item] = parents[parents[item]];
            return item;
        };
        auto unite = [&](uint32_t one, uint32_t other) {
            one = root(one);
            other = root(other);
            parents[std::max(one, other)] = std::min(one, other);
        };
        for (uint32_t part = 0; part < parts.size(); ++part) {
            for (pending = {parts[part]}; !pending.empty();) {
                const uint32_t index = pending.back();
                const Expression& node = all.nodes[index];
                pending.pop_back();
                if (node.plain_op == Op::VARIABLE) unite(node.detail, variables + part);
                if (!node.count) continue;
                if (owners[index] != NONE) {
                    unite(owners[index], variables + part);
                    continue;
                }
                owners[index] = variables + part;
                pending.insert(pending.end(), &all.operands[node.first], &all.operands[node.first] + node.count);
            }
        }
        for (uint32_t item = 0; item < parents.size(); ++item) {
            if (root(item) == item) {
                places[item] = groups.size();
                groups.emplace_back();
            }
            VariableGroup& group = groups[places[root(item)]];
            if (item < variables) group.variables.push_back(item);
            else group.conditions.push_back(parts[item - variables]);
        }
    }

    // Calls `found()` for disjoint boxes that together are the group's solutions, until it returns false.
    template <class Found>
    void search(const VariableGroup& group, Found found) {
        struct Subproblem {
            size_t mark;
            uint32_t variable;
            std::pair<int64_t, int64_t> range;
        };
        Box& box = narrowing.box;
        const size_t start = narrowing.mark();
        narrowing.most_steps = box.steps + FREE_STEPS;
        std::vector<Subproblem> pending{{start, NONE, {}}};
        while (!pending.empty()) {
            const Subproblem branch = pending.back();
            const size_t steps = box.steps++;
            if (steps > narrowing.most_steps) throw TooHard();
            pending.pop_back();
            narrowing.undo(branch.mark);
            if (branch.variable != NONE) narrowing.confine(branch.variable, branch.range);
            const bool is_possible = narrowing.require_all(group.conditions.data(), group.conditions.size());
            heart.beat(4 * (box.steps - steps));
            if (!is_possible) continue;
            if (uint32_t variable = to_halve(group); variable != NONE) {
                for (bool is_upper : {true, false})
                    pending.push_back({narrowing.mark(), variable, half(variable, is_upper)});
            } else if (holds_in_a_corner(group)) {
                narrowing.most_steps += STEPS_A_BOX;
                if (!found()) break;
            }
        }
        narrowing.undo(start);
    }

    // The number of states in the box.
    double volume(const VariableGroup& group) const {
        double product = 1;
        for (uint32_t variable : group.variables)
            product *= narrowing.box.ranges[variable].second - narrowing.box.ranges[variable].first + 1;
        return product;
    }

    // A random number whose mean is at most the number of solutions (heuristic sampling; Chen, 1992). It follows the
    // search level by level. Of the boxes in which the conditions look alike, it keeps one, with the weight of all.
    double estimate(const VariableGroup& group, std::mt19937_64& random) {
        constexpr size_t STRATA = 61;
        struct Sample {
            double weight = 0;
            std::vector<std::pair<int64_t, int64_t>> ranges;
        };
        Box& box = narrowing.box;
        const size_t start = narrowing.mark();
        std::map<size_t, Sample> level, next;
        double total = 0;
        auto visit = [&](double weight) {
            if (!narrowing.require_all(group.conditions.data(), group.conditions.size())) return;
            if (to_halve(group) == NONE) {
                if (holds_in_a_corner(group)) total += weight * volume(group);
                return;
            }
            Sample& kept = next[likeness(group) % STRATA];
            kept.weight += weight;
            if (std::uniform_real_distribution<double>()(random) * kept.weight > weight) return;
            kept.ranges.clear();
            for (uint32_t variable : group.variables) kept.ranges.push_back(box.ranges[variable]);
        };
        for (visit(1); !next.empty() && box.steps < narrowing.most_steps;) {
            level = std::exchange(next, {});
            for (const auto& [stratum, sample] : level) {
                for (bool is_upper : {false, true}) {
                    const size_t steps = box.steps;
                    narrowing.undo(start);
                    for (size_t place = 0; place < group.variables.size(); ++place)
                        narrowing.confine(group.variables[place], sample.ranges[place]);
                    const uint32_t variable = to_halve(group);
                    narrowing.confine(variable, half(variable, is_upper));
                    visit(sample.weight);
                    heart.beat(4 * (box.steps - steps));
                }
            }
        }
        narrowing.undo(start);
        return total;
    }

    // A hash of the intervals of the conditions' operands, such as what a sum can still be.
    size_t likeness(const VariableGroup& group) {
        size_t hash = 0;
        for (uint32_t part : group.conditions)
            for (size_t place = 0; place < all.nodes[part].count; ++place)
                hash = hash * 31 + int64_t(std::clamp(narrowing.box.of(all.operand(all.nodes[part], place)).least,
                                                      -0x1p62, 0x1p62));
        return hash;
    }

    // Whether there are more solutions than `limit`, by far. By Markov's inequality, a yes is wrong with a probability
    // below 4^-16.
    bool is_countless(const VariableGroup& group, double limit) {
        std::mt19937_64 random;
        narrowing.most_steps = narrowing.box.steps + 4 * FREE_STEPS;
        for (int round = 0; round < 16; ++round)
            if (estimate(group, random) <= 4 * limit) return false;
        return true;
    }

    std::pair<int64_t, int64_t> half(uint32_t variable, bool is_upper) const {
        const auto [least, most] = narrowing.box.ranges[variable];
        const int64_t middle = least + (most - least) / 2;
        return is_upper ? std::pair(middle + 1, most) : std::pair(least, middle);
    }

    // The narrowest of the variables that an open condition reads, or NONE if each of those has one value.
    uint32_t to_halve(const VariableGroup& group) {
        Box& box = narrowing.box;
        std::fill(state.begin(), state.end(), 0);
        for (uint32_t part : group.conditions)
            for (size_t word = 0, words = box.of(part).least > 0 ? 0 : all.words; word < words; ++word)
                state[word] |= all.mask(part)[word];
        uint32_t best = NONE;
        auto width = [&](uint32_t variable) { return box.ranges[variable].second - box.ranges[variable].first; };
        for (uint32_t variable : group.variables)
            if (width(variable) && all.fields[variable].bits(state.data()) &&
                (best == NONE || width(variable) < width(best)))
                best = variable;
        return best;
    }

    void write_corner(const VariableGroup& group) {
        std::fill(state.begin(), state.end(), 0);
        for (uint32_t variable : group.variables)
            all.fields[variable].write(state.data(), narrowing.box.ranges[variable].first);
    }

    bool holds_in_a_corner(const VariableGroup& group) {
        write_corner(group);
        evaluator.enter(state.data());
        for (uint32_t part : group.conditions) {
            bool holds = evaluator.integer(part);
            if (evaluator.has_failed()) evaluator.raise(NONE, condition);
            if (!holds) return false;
        }
        return true;
    }

    // Appends the states of the box. The variables of other groups have no bits set.
    void list_box(const VariableGroup& group, Array<Word>& states) {
        write_corner(group);
        for (size_t place = 1; place;) {
            states.append(state.data(), state.data() + all.words);
            heart.beat(all.words);
            for (place = group.variables.size(); place; --place) {
                const Field& field = all.fields[group.variables[place - 1]];
                auto [least, most] = narrowing.box.ranges[group.variables[place - 1]];
                const int64_t value = field.read(state.data());
                field.write(state.data(), value < most ? value + 1 : least);
                if (value < most) break;
            }
        }
    }

    void sort(Array<Word>& states) {
        auto precedes = [&](size_t one, size_t other) {
            heart.beat(4);
            for (const Field& field : all.fields)
                if (Word a = field.bits(&states[one]), b = field.bits(&states[other]); a != b) return a < b;
            return false;
        };
        size_t at = all.words;
        while (at < states.size() && precedes(at - all.words, at)) at += all.words;
        if (at >= states.size()) return;
        Array<size_t> order;
        for (at = 0; at < states.size(); at += all.words) order.push_back(at);
        std::sort(order.begin(), order.end(), precedes);
        Array<Word> sorted;
        for (size_t from : order) sorted.append(&states[from], &states[from] + all.words);
        states.swap(sorted);
    }

  public:
    InitialStates(const Expressions& all, uint32_t condition)
        : all(all), condition(condition), narrowing(all), evaluator(all), state(all.words) {
        find_groups();
    }

    // How many there are, or else some number above `limit`.
    double count(double limit) {
        double total = 1;
        for (const VariableGroup& group : groups) {
            double own = 0;
            // Whether the count has ended within so many boxes.
            auto counted = [&](size_t boxes) {
                own = 0;
                search(group, [&] { return (own += volume(group)) * total <= limit && --boxes; });
                return boxes > 0;
            };
            if (!counted(FEW_BOXES)) {
                if (is_countless(group, limit / total)) own = INFINITY;
                else counted(SIZE_MAX);
            }
            if (!own) return 0;
            total *= own;
        }
        return total;
    }

    // Ordered by their variables.
    void list(Array<Word>& states) {
        states.assign(all.words, 0);
        for (const VariableGroup& group : groups) {
            Array<Word> own, both;
            search(group, [&] {
                list_box(group, own);
                return true;
            });
            Word* next = both.extend(states.size() / all.words * own.size());
            for (size_t old = 0; old < states.size(); old += all.words) {
                for (size_t at = 0; at < own.size(); at += all.words)
                    for (size_t word = 0; word < all.words; ++word) *next++ = states[old + word] | own[at + word];
                heart.beat(own.size());
            }
            states.swap(both);
        }
        sort(states);
    }
};

}  // namespace sgps
