// An order of erasure with little fill: nested dissection by breadth-first levels (George and Liu, 1978).
//
// It looks at the graph only. The cost of the order is known before any arithmetic is done, and the first separator
// already exposes an expander.
#pragma once

#include <algorithm>
#include <cassert>
#include <numeric>

#include "sgps_storm/base/views.hpp"

namespace sgps {

// A node of the elimination tree: states that are erased together, in one dense matrix.
struct Front {
    uint64_t first;   // Where its states begin in `Plan::states`
    uint64_t stored;  // Where its part of the factors begins
    uint32_t pivots;  // The first so many of its states are erased here
    uint32_t size;    // The others are their neighbours, erased by fronts above
    uint32_t parent;

    double operations() const {
        double all = size, rest = size - pivots;
        return (all * all * all - rest * rest * rest) / 3 + all * all;
    }
};

// An elimination order, and what it costs.
struct Plan {
    Array<Front> fronts;  // In preorder. Erasure runs through them backwards
    Array<uint32_t> states;
    Array<uint32_t> owners;    // The front that erases each state
    double operations = 0;     // Multiplications and additions, in pairs
    uint64_t entries = 0;      // Numbers to store
    bool is_complete = false;  // If not, the two costs are lower bounds

    void forget() {
        operations = entries = 0;
        is_complete = false;
    }

    void start(size_t count) {
        fronts.clear();
        states.clear();
        owners.assign(count, NONE);
        forget();
    }

    void add_front(const Array<uint32_t>& pivots, const Array<uint32_t>& border, uint32_t parent) {
        assert(parent == NONE || parent < fronts.size());
        for (uint32_t state : pivots) {
            assert(owners[state] == NONE);
            owners[state] = fronts.size();
        }
        fronts.push_back(
            {states.size(), entries, uint32_t(pivots.size()), uint32_t(pivots.size() + border.size()), parent});
        states.append(pivots.begin(), pivots.end());
        states.append(border.begin(), border.end());
        operations += fronts.back().operations();
        entries += pivots.size() * (pivots.size() + 2 * border.size());
    }

    // Treats the component as one dense matrix.
    void make_single_front(size_t count) {
        start(count);
        Array<uint32_t> all(count);
        std::iota(all.begin(), all.end(), 0);
        add_front(all, {}, NONE);
        is_complete = true;
    }
};

class Dissection {
    static constexpr size_t LEAF = 16;        // A region this small is one front
    static constexpr size_t HUB_FACTOR = 12;  // A hub has this many times the mean number of neighbours

    struct Region {
        uint32_t seed;  // A state at the rim of a connected set of states that no front owns yet
        uint32_t parent;
    };
    struct Mark {
        uint32_t search = 0;  // The one that last met the state
        uint32_t level = 0;   // NONE once a front owns it
    };
    Plan& plan;
    Array<uint64_t> offsets;  // The graph with every edge in both directions
    Array<uint32_t> neighbours;
    Array<Mark> marks;
    Array<Region> regions;
    Array<uint32_t> region, border, separator, piece;
    Array<uint32_t> level_ends;  // Where each level of the last search ends
    uint32_t searches = 0;
    Heartbeat heart;

    void symmetrise(const Array<uint64_t>& rows, const Array<uint32_t>& targets) {
        size_t count = rows.size() - 1, first = 0, kept = 0;
        offsets.resize(count + 2);
        for (size_t state = 0; state < count; ++state) offsets[state + 2] = rows[state + 1] - rows[state];
        for (uint32_t target : targets) ++offsets[target + 2];
        std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());
        neighbours.resize_raw(2 * targets.size());
        for (size_t state = 0; state < count; ++state) {
            for (size_t edge = rows[state]; edge < rows[state + 1]; ++edge) {
                neighbours[offsets[state + 1]++] = targets[edge];
                neighbours[offsets[targets[edge] + 1]++] = state;
            }
            heart.beat(rows[state + 1] - rows[state]);
        }
        // An edge that had a reverse now stands twice, and every search would follow it twice.
        Array<uint32_t> last_met(count, NONE);
        for (size_t state = 0; state < count; ++state) {
            for (size_t edge = first; edge < offsets[state + 1]; ++edge)
                if (std::exchange(last_met[neighbours[edge]], state) != state) neighbours[kept++] = neighbours[edge];
            first = std::exchange(offsets[state + 1], kept);
        }
        marks.resize(count);
    }

    // Collects the region of `seed` level by level, and in `border` the owned states next to it.
    void search(uint32_t seed, Array<uint32_t>& found) {
        found.resize_raw(marks.size() + 1);
        border.resize_raw(marks.size() + 1);
        level_ends.clear();
        uint32_t *queue = found.data(), *rim = border.data();
        const uint32_t search = ++searches;
        size_t count = 1, owned = 0, work = 0;
        queue[0] = seed;
        marks[seed] = {search, 0};
        for (size_t head = 0; head < count;) {
            level_ends.push_back(count);
            const uint32_t level = level_ends.size();
            for (size_t stop = count; head < stop; ++head) {
                size_t first = offsets[queue[head]], last = offsets[queue[head] + 1];
                // No branch here could be predicted.
                for (size_t edge = first; edge < last; ++edge) {
                    uint32_t other = queue[count] = rim[owned] = neighbours[edge];
                    Mark mark = marks[other];
                    uint32_t is_new = mark.search != search, joins = is_new & (mark.level != NONE);
                    count += joins;
                    owned += is_new - joins;
                    marks[other] = {search, mark.level + ((level - mark.level) & -joins)};
                }
                work += last - first;
            }
            heart.beat(std::exchange(work, 0));
        }
        found.truncate(count);
        border.truncate(owned);
    }

    // The level that is narrowest for what it cuts off, less the states that touch no later level.
    void choose_separator() {
        size_t total = region.size(), best = 0;
        double best_score = 2;
        for (size_t level = 1; level + 1 < level_ends.size(); ++level) {
            double width = level_ends[level] - level_ends[level - 1];
            double score = width / std::min<size_t>(level_ends[level], total - level_ends[level - 1]);
            if (score < best_score) {
                best = level;
                best_score = score;
            }
        }
        separator.clear();
        if (total <= LEAF || !best) return separator.swap(region);
        for (size_t index = level_ends[best - 1]; index < level_ends[best]; ++index) {
            const uint32_t* first = neighbours.data() + offsets[region[index]];
            const uint32_t* last = neighbours.data() + offsets[region[index] + 1];
            if (std::any_of(first, last, [&](uint32_t other) { return marks[other].level == best + 1; }))
                separator.push_back(region[index]);
        }
    }

    // States next to very many others would put everything on two levels, so they are erased last.
    void choose_hubs() {
        for (size_t state = 0; state < marks.size(); ++state) {
            region.push_back(state);
            if ((offsets[state + 1] - offsets[state]) * marks.size() > HUB_FACTOR * offsets[marks.size()])
                separator.push_back(state);
        }
    }

  public:
    explicit Dissection(Plan& plan) : plan(plan) {}

    // Fills the plan. It stops as soon as that is seen to need more operations or entries than allowed.
    void dissect(const Array<uint64_t>& rows, const Array<uint32_t>& targets, double operations, double entries) {
        plan.start(rows.size() - 1);
        symmetrise(rows, targets);
        choose_hubs();
        for (uint32_t parent = NONE;; choose_separator()) {
            plan.add_front(separator, border, parent);
            if (plan.operations > operations || plan.entries > entries) return;
            for (uint32_t state : separator) marks[state].level = NONE;
            uint32_t earlier = searches;
            for (uint32_t state : region) {
                if (marks[state].level == NONE || marks[state].search > earlier) continue;
                search(state, piece);
                regions.push_back({piece.back(), uint32_t(plan.fronts.size() - 1)});
            }
            if (regions.empty()) break;
            parent = regions.back().parent;
            search(regions.back().seed, region);
            regions.pop_back();
        }
        assert(std::count(plan.owners.begin(), plan.owners.end(), NONE) == 0);
        plan.is_complete = true;
    }
};

}  // namespace sgps
