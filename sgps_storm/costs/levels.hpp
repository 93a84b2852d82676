// The values of all states with a budget of b left, for one b after another.
//
// An edge of cost c > 0 leads to a port, which has the value that the edge's target had at the level b - c. So each
// change of a value is sent to the state's ports, and arrives c levels later. Only the levels at which something
// arrives are visited, and only the changes on their way are stored.
#pragma once

#include <deque>
#include <memory>
#include <queue>

#include "sgps_storm/costs/amounts.hpp"
#include "sgps_storm/costs/sweep.hpp"

namespace sgps {

// The methods are those of `LevelKernel` in _kernel.pyi.
class LevelKernel {
  public:
    uint64_t work = 0;
    Array<uint64_t> switches;  // For each: a state, the number of its new row, and the two words of the level

    virtual ~LevelKernel() = default;
    virtual double begin(View<uint64_t> level, PyObject* equations, PyObject* order, PyObject* known) = 0;
    virtual void note_picks() = 0;
    virtual void last(View<uint64_t> level) const = 0;
    virtual bool upcoming(View<uint64_t> level) const = 0;
    virtual size_t advance(View<uint64_t> horizon, size_t most, View<uint64_t> levels, PyObject* rows,
                           PyObject* solve) = 0;
};

template <class T>
class LevelKernelOf final : public LevelKernel {
    using Numbers = LevelNumbers<T>;
    using Stored = typename Numbers::Stored;
    using Value = typename Numbers::Value;
    using Arrival = std::pair<Amount, uint32_t>;  // A level, and the line on which something arrives then

    // The changes that are on their way along edges of one cost. NONE comes before the ports of each level.
    struct Line {
        Amount cost, latest = 0;
        std::deque<uint32_t> ports;
        std::deque<Value> values;
    };

    View<uint64_t> first_ports;
    View<uint32_t> port_lines, roots;
    View<Stored> port_gains, known;
    const size_t states;
    Array<Value> values;  // Those of the states, and then those of the ports
    Array<uint8_t> is_root;
    std::vector<Line> lines;
    std::priority_queue<Arrival, std::vector<Arrival>, std::greater<Arrival>> arrivals;
    std::unique_ptr<Sweep<T>> sweep;
    Amount level = 0;
    bool is_first = false, has_news = false;

    [[gnu::always_inline]] void send(uint32_t state) {
        has_news |= is_root[state];
        for (size_t port = first_ports[state], end = first_ports[state + 1]; port < end; ++port) {
            Line& line = lines[port_lines[port]];
            if (line.latest != level + line.cost) {
                arrivals.emplace(line.latest = level + line.cost, port_lines[port]);
                line.ports.push_back(NONE);
            }
            line.ports.push_back(states + port);
            line.values.push_back(port_gains.size() ? Numbers::plus(values[state], &port_gains[port]) : values[state]);
        }
    }

    void receive() {
        for (; !arrivals.empty() && arrivals.top().first == level; arrivals.pop()) {
            Line& line = lines[arrivals.top().second];
            for (line.ports.pop_front(); !line.ports.empty() && line.ports.front() != NONE; line.ports.pop_front()) {
                values[line.ports.front()] = std::move(line.values.front());
                line.values.pop_front();
                if (sweep) sweep->touch(line.ports.front());
            }
        }
    }

    void take_switches() {
        for (size_t at = 0; at < sweep->switches.size(); at += 2) {
            uint64_t* entry = switches.extend(4);
            std::copy_n(&sweep->switches[at], 2, entry);
            write_amount(entry, 1, level);
        }
        sweep->switches.clear();
    }

    // Python solves a level that has a cycle, in the array `known`.
    template <class Changed>
    size_t solved_by(PyObject* solve, Changed changed) {
        for (size_t place = states; place < values.size(); ++place) known[place] = Numbers::stored(values[place]);
        PyObject* result = PyObject_CallNoArgs(solve);
        if (!result) throw Stopped();
        Py_DECREF(result);
        for (size_t state = 0; state < states; ++state) {
            if (Numbers::same(Numbers::value(known[state]), values[state])) continue;
            values[state] = Numbers::value(known[state]);
            changed(state);
        }
        return 32 * values.size() + 16384;
    }

  public:
    LevelKernelOf(PyObject* ports, View<uint64_t> costs, View<uint32_t> roots, View<Stored> start)
        : first_ports(attribute(ports, "offsets")),
          port_lines(attribute(ports, "lines")),
          roots(roots),
          port_gains(attribute(ports, "gains")),
          states(first_ports.size() - 1),
          is_root(states),
          lines(costs.size() / 2) {
        assert(start.size() == states + port_lines.size());
        for (size_t line = 0; line < lines.size(); ++line) lines[line].cost = amount_at(costs, line);
        for (size_t place = 0; place < start.size(); ++place) values.push_back(Numbers::value(start[place]));
        for (size_t place = 0; place < roots.size(); ++place) is_root[roots[place]] = true;
    }

    double begin(View<uint64_t> first, PyObject* equations, PyObject* order, PyObject* given) override {
        level = amount_at(first, 0);
        assert(arrivals.empty() || arrivals.top().first >= level);
        known = View<Stored>(given);
        for (size_t state = 0; state < states; ++state) values[state] = Numbers::value(known[state]);
        sweep.reset(order == Py_None ? nullptr : new Sweep<T>(equations, View<uint32_t>(order)));
        is_first = true;
        return sweep ? sweep->depth : 0;
    }

    void note_picks() override { sweep->note_picks(); }

    void last(View<uint64_t> latest) const override { write_amount(latest, 0, level); }

    bool upcoming(View<uint64_t> next) const override {
        if (!is_first && arrivals.empty()) return false;
        write_amount(next, 0, is_first ? level : arrivals.top().first);
        return true;
    }

    size_t advance(View<uint64_t> end, size_t most, View<uint64_t> levels, PyObject* found, PyObject* solve) override {
        const View<Stored> rows(found);
        const Amount horizon = amount_at(end, 0);
        auto changed = [&](uint32_t state) __attribute__((always_inline)) {
            if (!is_first) send(state);
        };
        size_t count = 0;
        for (Heartbeat heart; most && 2 * count < levels.size() && (is_first || !arrivals.empty()); --most) {
            const Amount next = is_first ? level : arrivals.top().first;
            if (next > horizon) break;
            level = next;
            receive();
            const size_t spent = 16 + (sweep ? sweep->run(values.data(), changed) : solved_by(solve, changed));
            if (std::exchange(is_first, false))
                for (size_t state = 0; state < states; ++state) send(state);
            if (std::exchange(has_news, false)) {
                for (size_t place = 0; place < roots.size(); ++place)
                    rows[count * roots.size() + place] = Numbers::stored(values[roots[place]]);
                write_amount(levels, count++, level);
            }
            if (sweep && !sweep->switches.empty()) take_switches();
            work += spent;
            heart.beat(std::is_same_v<T, Exact> ? 64 * spent : spent);
        }
        return count;
    }
};

inline LevelKernel* new_level_kernel(PyObject* ports, View<uint64_t> costs, View<uint32_t> roots, PyObject* start,
                                     bool is_exact, bool is_long) {
    if (is_exact) return new LevelKernelOf<Exact>(ports, costs, roots, View<Exact>(start));
    if (is_long) return new LevelKernelOf<long double>(ports, costs, roots, View<double>(start));
    return new LevelKernelOf<double>(ports, costs, roots, View<double>(start));
}

}  // namespace sgps
