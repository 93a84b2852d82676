// Finds the enabled commands without trying each guard.
//
// A guard is a conjunction. The conjuncts that read few bits are decided by tables, which give for some bits of the
// state a bit for each command that those allow (Lakshman and Stiliadis, 1998). Very many commands are first sorted by
// the variables that their guards pin down.
#pragma once

#include <map>

#include "sgps_storm/explore/evaluator.hpp"

namespace sgps {

struct Guard {
    uint32_t expression;
    uint32_t move, part, parts;  // It counts only if each part of its move has an enabled command
};

class GuardIndex {
    static constexpr size_t MOST_TABLED = 256, FEW = 6, MOST_CHILDREN = 1 << 17, MOST_LOOKED_UP = 256;
    static constexpr uint32_t SHARED_BITS = 10;

    // For each value of some bits of the state, a bit for each command that they do not disable.
    struct GuardTable {
        Window window;
        std::vector<Word> allowed;
    };
    // A node of the decision tree over the variables.
    struct DecisionNode {
        std::vector<uint32_t> children;  // By the bits of `field`. A leaf has none
        Field field;
        std::vector<uint32_t> commands, ends, tests;  // Command i must also pass `tests` up to ends[i + 1]
        std::vector<GuardTable> filters;
        size_t words = 0;
    };
    Expressions& all;
    const std::vector<Guard>& guards;
    std::vector<std::vector<uint32_t>> conjuncts;
    std::vector<DecisionNode> branches;
    Heartbeat heart;

    // The bits that a command's guard allows a variable.
    std::pair<Word, Word> span(uint32_t command, uint32_t variable) const {
        std::pair<Word, Word> result(0, all.fields[variable].high - all.fields[variable].low);
        for (uint32_t conjunct : conjuncts[command]) {
            const Expression& node = all.nodes[conjunct];
            if (node.op == Op::VARIABLE && node.detail == variable) result.first = 1;
            if (node.op != Op::RANGE || node.detail != variable) continue;
            result = {std::max<Word>(result.first, node.field.low),
                      std::min<Word>(result.second, node.field.low + node.field.high)};
        }
        return result;
    }

    uint32_t add_branch(const std::vector<uint32_t>& commands, size_t depth) {
        uint32_t index = branches.size(), best = NONE, best_shift = 0;
        branches.emplace_back();
        double best_size = 0.7 * commands.size();
        std::map<uint32_t, size_t> pinned;
        for (size_t place = 0; place < commands.size() && commands.size() > (depth ? FEW : MOST_TABLED); ++place)
            for (uint32_t conjunct : conjuncts[commands[place]])
                if (const Expression& node = all.nodes[conjunct]; node.op == Op::RANGE || node.op == Op::VARIABLE)
                    ++pinned[node.detail];
        for (auto [variable, count] : pinned) {
            if (4 * count < commands.size()) continue;
            Word width = all.fields[variable].high - all.fields[variable].low;
            uint32_t shift = 0;
            while (width >> shift > std::min(MOST_CHILDREN, 4 * commands.size())) ++shift;
            double placed = 0, children = (width >> shift) + 1;
            for (uint32_t command : commands)
                if (auto [first, last] = span(command, variable); first <= last)
                    placed += (last >> shift) - (first >> shift) + 1;
            if (placed / children < best_size && placed <= 2. * commands.size() + 16 * children) {
                best = variable;
                best_shift = shift;
                best_size = placed / children;
            }
            heart.beat(8 * commands.size());
        }
        if (best == NONE || depth > 24) {
            make_leaf(branches[index], commands, depth);
            return index;
        }
        Field field = all.fields[best];
        std::vector<std::vector<uint32_t>> sorted((Word(field.high - field.low) >> best_shift) + 1);
        for (uint32_t command : commands) {
            auto [first, last] = span(command, best);
            for (Word child = first >> best_shift; first <= last && child <= last >> best_shift; ++child)
                sorted[child].push_back(command);
        }
        field.shift += best_shift;
        field.mask >>= best_shift;
        std::vector<uint32_t> children;
        for (size_t child = 0; child < sorted.size(); ++child)
            children.push_back(child && sorted[child] == sorted[child - 1] ? children.back()
                                                                           : add_branch(sorted[child], depth + 1));
        branches[index].field = field;
        branches[index].children = std::move(children);
        return index;
    }

    void make_leaf(DecisionNode& leaf, const std::vector<uint32_t>& commands, size_t depth) {
        leaf.commands = commands;
        std::map<uint32_t, std::vector<Word>> users;
        if (commands.size() > (depth ? FEW : 1)) leaf.words = (commands.size() + 63) / 64;
        for (size_t place = 0; place < commands.size() && leaf.words; ++place) {
            for (uint32_t conjunct : conjuncts[commands[place]]) {
                if (all.bits(all.mask(conjunct)) > (depth ? 6 : Expressions::TABLE_BITS)) continue;
                users[conjunct].resize(leaf.words);
                users[conjunct][place / 64] |= Word(1) << place % 64;
            }
        }
        for (auto& [mask, members] : group(users, depth ? 6 : SHARED_BITS)) add_filter(leaf, mask, members, users);
        if (leaf.filters.empty()) leaf.words = 0;
        leaf.ends.push_back(0);
        for (uint32_t command : commands) {
            for (uint32_t conjunct : conjuncts[command])
                if (!users.count(conjunct)) leaf.tests.push_back(conjunct);
            leaf.ends.push_back(leaf.tests.size());
        }
    }

    // Conjuncts that can share a table, with the bits that it reads.
    std::vector<std::pair<std::vector<Word>, std::vector<uint32_t>>> group(
        const std::map<uint32_t, std::vector<Word>>& users, uint32_t room) {
        std::vector<uint32_t> order;
        for (auto& [conjunct, _] : users) order.push_back(conjunct);
        auto rank = [&](uint32_t node) {
            size_t word = 0;
            while (word + 1 < all.words && !all.mask(node)[word]) ++word;
            return std::tuple(all.nodes[node].op == Op::RANGE || all.nodes[node].op == Op::VARIABLE, word,
                              all.mask(node)[word]);
        };
        std::stable_sort(order.begin(), order.end(), [&](uint32_t a, uint32_t b) { return rank(a) < rank(b); });
        std::vector<std::pair<std::vector<Word>, std::vector<uint32_t>>> groups;
        std::vector<Word> both(all.words);
        for (uint32_t conjunct : order) {
            size_t best = groups.size(), least = SIZE_MAX;
            for (size_t index = groups.size(); index-- && least;) {
                for (size_t word = 0; word < all.words; ++word)
                    both[word] = groups[index].first[word] | all.mask(conjunct)[word];
                uint32_t before = all.bits(groups[index].first.data()), after = all.bits(both.data());
                if (after <= std::max({room, before, all.bits(all.mask(conjunct))}) && after - before < least) {
                    best = index;
                    least = after - before;
                }
            }
            if (best == groups.size()) groups.emplace_back().first.resize(all.words);
            for (size_t word = 0; word < all.words; ++word) groups[best].first[word] |= all.mask(conjunct)[word];
            groups[best].second.push_back(conjunct);
            heart.beat(groups.size() * all.words);
        }
        return groups;
    }

    // A conjunct that is faulty somewhere leaves `users`, and so is also evaluated in its turn.
    void add_filter(DecisionNode& leaf, const std::vector<Word>& mask, const std::vector<uint32_t>& members,
                    std::map<uint32_t, std::vector<Word>>& users) {
        GuardTable filter{Window(mask.data(), all.words), {}};
        size_t entries = size_t(1) << filter.window.bits;
        std::vector<Word> state(all.words), everything(leaf.words);
        for (size_t place = 0; place < leaf.commands.size(); ++place) everything[place / 64] |= Word(1) << place % 64;
        for (size_t entry = 0; entry < entries; ++entry)
            filter.allowed.insert(filter.allowed.end(), everything.begin(), everything.end());
        ExpressionEvaluator evaluator(all, false);
        for (uint32_t conjunct : members) {
            const std::vector<Word>& bits = users[conjunct];
            bool faulty = false;
            for (size_t entry = 0; entry < entries; ++entry) {
                filter.window.scatter(entry, state.data());
                evaluator.enter(state.data());
                bool holds = evaluator.integer(conjunct);
                if (std::exchange(evaluator.fault.cause, FaultCause::NO_FAULT) != FaultCause::NO_FAULT)
                    faulty = holds = true;
                for (size_t word = 0; word < leaf.words && !holds; ++word)
                    filter.allowed[entry * leaf.words + word] &= ~bits[word];
            }
            if (faulty) users.erase(conjunct);
            heart.beat(entries * (4 + leaf.words));
        }
        drop_incomplete_moves(leaf, filter);
        leaf.filters.push_back(std::move(filter));
    }

    void drop_incomplete_moves(const DecisionNode& leaf, GuardTable& filter) {
        for (size_t first = 0, last; first < leaf.commands.size(); first = last) {
            const Guard& head = guards[leaf.commands[first]];
            for (last = first; last < leaf.commands.size() && guards[leaf.commands[last]].move == head.move;) ++last;
            for (size_t entry = 0; head.parts > 1 && entry < filter.allowed.size(); entry += leaf.words) {
                Word* bits = &filter.allowed[entry];
                uint32_t met = 0;
                for (size_t place = first; place < last; ++place)
                    met += guards[leaf.commands[place]].part == met && bits[place / 64] >> place % 64 & 1;
                for (size_t place = first; place < last && met < head.parts; ++place)
                    bits[place / 64] &= ~(Word(1) << place % 64);
            }
        }
    }

    [[gnu::always_inline]] static const Word* allowed_in(const DecisionNode& leaf, size_t filter, const Word* state) {
        return &leaf.filters[filter].allowed[leaf.filters[filter].window.gather(state) * leaf.words];
    }

    // `row` gives the entry of each filter for the state.
    template <size_t WORDS, class Row, class Each>
    [[gnu::always_inline]] static void filtered(size_t filters, Row row, size_t first, Each each) {
        Word bits[WORDS];
        for (Word& word : bits) word = ~Word(0);
        for (size_t filter = 0; filter < filters; ++filter) {
            const Word* allowed = row(filter) + first;
            for (size_t word = 0; word < WORDS; ++word) bits[word] &= allowed[word];
        }
        for (size_t word = 0; word < WORDS; ++word)
            for (Word rest = bits[word]; rest; rest &= rest - 1) each(64 * (first + word) + __builtin_ctzll(rest));
    }

    // Calls `each` with the place of every command of a leaf that its filters allow.
    template <class Row, class Each>
    [[gnu::always_inline]] static void filtered(const DecisionNode& leaf, Row row, Each each) {
        const size_t filters = leaf.filters.size();
        size_t word = 0;
        for (; word + 4 <= leaf.words; word += 4) filtered<4>(filters, row, word, each);
        switch (leaf.words - word) {
            case 1: filtered<1>(filters, row, word, each); break;
            case 2: filtered<2>(filters, row, word, each); break;
            case 3: filtered<3>(filters, row, word, each); break;
        }
    }

    // The same for a leaf of many commands, whose filters are each looked up once. Returns the end of the places.
    [[gnu::noinline]] static uint32_t* filtered_widely(const DecisionNode& leaf, const Word* state, uint32_t* end) {
        const Word* rows[MOST_LOOKED_UP];
        for (size_t filter = 0; filter < leaf.filters.size(); ++filter) rows[filter] = allowed_in(leaf, filter, state);
        filtered(leaf, [&](size_t filter) { return rows[filter]; }, [&](size_t place) { *end++ = place; });
        return end;
    }

  public:
    GuardIndex(Expressions& all, const std::vector<Guard>& guards)
        : all(all), guards(guards), conjuncts(guards.size()) {
        std::vector<uint32_t> commands(guards.size());
        std::iota(commands.begin(), commands.end(), 0);
        for (uint32_t command : commands) all.conjuncts(guards[command].expression, conjuncts[command]);
        add_branch(commands, 0);
        conjuncts = {};
    }

    // The expressions that are still evaluated state by state.
    void add_tests(std::vector<uint32_t>& roots) const {
        for (const DecisionNode& branch : branches) roots.insert(roots.end(), branch.tests.begin(), branch.tests.end());
    }

    // Fills `enabled` in ascending order, and returns its end.
    [[gnu::always_inline]] uint32_t* find(ExpressionEvaluator& evaluator, uint32_t* enabled) const {
        const DecisionNode* leaf = branches.data();
        while (!leaf->children.empty()) leaf = &branches[leaf->children[leaf->field.bits(evaluator.state)]];
        uint32_t *end = enabled, *kept = enabled;
        auto note = [&](size_t place) { *end++ = place; };
        if (leaf->words > 4 && leaf->filters.size() <= MOST_LOOKED_UP)
            end = filtered_widely(*leaf, evaluator.state, end);
        else filtered(*leaf, [&](size_t filter) { return allowed_in(*leaf, filter, evaluator.state); }, note);
        for (size_t place = 0; !leaf->words && place < leaf->commands.size(); ++place) note(place);
        for (; enabled < end; ++enabled) {
            size_t test = leaf->ends[*enabled], last = leaf->ends[*enabled + 1];
            while (test < last && evaluator.integer(leaf->tests[test])) ++test;
            if (evaluator.has_failed()) evaluator.raise(leaf->commands[*enabled]);
            if (test == last) *kept++ = leaf->commands[*enabled];
        }
        return kept;
    }
};

}  // namespace sgps
