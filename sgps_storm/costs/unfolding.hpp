// The reachable product of a model and counters of what a run has spent.
#pragma once

#include "sgps_storm/costs/amounts.hpp"
#include "sgps_storm/explore/state_set.hpp"

namespace sgps {

// The k-th edge of a state follows the k-th edge of its state in the model.
struct Unfolded {
    Array<uint64_t> keys;  // For each state: the model's state with a mark above it, and then each counter's amount
    Array<uint32_t> roots, targets;
};

// The arguments are those of `unfold` in _kernel.pyi. Returns false if there are more than `limit` states.
inline bool unfold(const Graph& graph, View<uint32_t> classes, View<uint32_t> marks, View<uint64_t> costs,
                   View<uint64_t> caps, View<uint32_t> groups, View<uint8_t> expires, View<uint32_t> roots,
                   size_t limit, Unfolded& found) {
    const size_t counters = groups.size(), words = 1 + 2 * counters;
    StateSet<0> seen(words);
    Array<Word> from(words), to(words);
    Word *const before = from.data() + 1, *const after = to.data() + 1;
    auto number = [&](Word first_word) {
        to[0] = first_word;
        for (size_t counter = 0; counter < counters; ++counter) {
            if (!expires[counter] || amount_at(after, counter) != amount_at(caps, counter)) continue;
            for (size_t other = 0; other < counters; ++other)
                if (groups[other] == groups[counter]) write_amount(after, other, amount_at(caps, other));
        }
        return seen.number(to.data());
    };
    for (size_t place = 0; place < roots.size(); ++place) found.roots.push_back(number(roots[place]));
    Heartbeat heart;
    for (size_t state = 0; state < seen.size(); ++state) {
        seen.copy(seen[state], from.data());
        const size_t own = uint32_t(from[0]), end = graph.first_edge(own + 1);
        for (size_t edge = graph.first_edge(own); edge < end; ++edge) {
            for (size_t counter = 0; counter < counters; ++counter) {
                const Amount sum = amount_at(before, counter) + amount_at(costs, classes[edge] * counters + counter);
                write_amount(after, counter, std::min(sum, amount_at(caps, counter)));
            }
            found.targets.push_back(number(Word(marks[classes[edge]]) << 32 | graph.targets[edge]));
            if (seen.size() > limit) return false;
            heart.beat(16, state);
        }
    }
    found.keys = std::move(seen.states);
    return true;
}

}  // namespace sgps
