// Solves x = Ax + b component by component: forwards from the last, or transposed from the first.
#pragma once

#include <unordered_map>

#include "sgps_storm/graph/components.hpp"
#include "sgps_storm/linear/component.hpp"
#include "sgps_storm/linear/interface.hpp"

namespace sgps {

template <class Stored>
class Solver {
    static constexpr bool ROUNDS = std::is_same_v<Stored, double>;
    // In doubles a row's sum can miss 1 in the same direction at every step of a long path, and under a self-loop of
    // nearly 1 a product could underflow before the division. The longer type has the bits and the range.
    using Sum = std::conditional_t<ROUNDS, long double, Stored>;

    static constexpr double FINEST_TOLERANCE = 5e-15;
    static constexpr size_t MOST_UNSORTED = 64;  // States. Kept factors rely on the order, so no strategy may change it

    const Strategy strategy;
    Demands shared;  // Each component's share of `demands`
    Team team, alone;
    KeptFactors<Stored>* const kept;
    Stages own_stages;
    Stages& stages = kept ? kept->stages : own_stages;
    ComponentSolver<Stored> plain{strategy, stages};
    ComponentSolver<Wide> wide{strategy, stages};
    Array<uint32_t> members;
    Array<uint32_t> places;  // Each state's number within the current component, or NONE
    uint32_t cut = NONE;     // In a bottom component, the state on whose entry a run counts as over
    std::unordered_map<const Stored*, Wide> beyond;  // The entries of the sides that are too large for a double
    Heartbeat heart;

    static bool overflowed(const Stored& entry) {
        if constexpr (ROUNDS) return !(entry < UNSOLVED);
        return false;
    }

    // A small weight can bring a value that is beyond doubles back into their range. The caller's infinity stays one.
    template <class T>
    T read(const Stored& entry) const {
        if constexpr (std::is_same_v<T, Wide>) {
            if (auto found = overflowed(entry) ? beyond.find(&entry) : beyond.end(); found != beyond.end())
                return found->second;
            if (overflowed(entry)) return Wide(1, int64_t(1) << 50);
        }
        return as<T>(entry);
    }

    template <class T>
    void write(Stored& entry, const T& value) {
        entry = storable(value);
        if constexpr (std::is_same_v<T, Wide>) {
            if (overflowed(entry)) beyond[&entry] = value;
        }
    }

    template <class Each>
    void for_edges(uint32_t state, Each each) {
        size_t first = graph.offsets[state], last = graph.offsets[state + 1], shift = graph.weight_shift(state);
        for (size_t edge = first; edge < last; ++edge)
            if (graph.targets[edge] != state) each(graph.targets[edge], weights[shift + edge]);
    }

    static float row_error(int64_t edges) {
        return float(STEP_ERROR) + float(2 * std::numeric_limits<long double>::epsilon()) * edges;
    }

    // Adds to `entry` each product that `terms` names, and divides it by `total`.
    template <class Terms>
    [[gnu::noinline]] void redo_in_wide(Stored& entry, Terms terms, const Sum& total) {
        if constexpr (ROUNDS) {
            Wide sum = read<Wide>(entry);
            terms([&](const Stored& weight, const Stored& other) { sum = sum + Wide(weight) * read<Wide>(other); });
            write(entry, sum / Wide(total));
        }
    }

    // A component of one state, forwards.
    void solve_state(uint32_t state) {
        size_t first = graph.offsets[state];
        bool passes_on = graph.offsets[state + 1] == first + 1 && graph.targets[first] != state;
        float error = errors[state];
        for (View<Stored>& x : sides) {
            if (passes_on && is_zero(x[state]) && !overflowed(x[graph.targets[first]])) {
                x[state] = x[graph.targets[first]];
                error = std::max(error, errors[graph.targets[first]]);
                continue;
            }
            Sum gain = x[state], total{};
            for_edges(state, [&](uint32_t target, const Stored& weight) {
                gain = gain + Sum(weight) * x[target];
                total = total + weight;
                error = std::max(error, errors[target]);
            });
            Stored value = storable(Stored(gain / total));
            if (!overflowed(value)) x[state] = std::move(value);
            else if (error < UNSOLVED)
                redo_in_wide(
                    x[state],
                    [&](auto add) {
                        for_edges(state, [&](uint32_t target, const Stored& weight) { add(weight, x[target]); });
                    },
                    total);
        }
        errors[state] = widened(error, row_error(graph.offsets[state + 1] - graph.offsets[state]));
    }

    // The same for the usual case of few sides of doubles, on components of one state from `component` on. It keeps
    // the arrays in registers, and stops at a larger component or at an overflow. Returns where.
    template <size_t SIDES>
    size_t solve_states(View<uint32_t> order, View<uint32_t> starts, View<uint8_t> unknown, size_t component,
                        size_t stop) {
        const Graph rows = graph;
        const View<double> x[] = {sides[0], sides[SIDES - 1]}, weight_of = weights;
        const View<float> error_of = errors;
        for (size_t place = starts[component]; component < stop && starts[component + 1] == place + 1;
             ++component, ++place) {
            uint32_t state = order[place];
            if (unknown.size() && !unknown[state]) continue;
            size_t first = rows.offsets[state], last = rows.offsets[state + 1];
            double values[] = {x[0][state], x[1][state]};
            float error = error_of[state];
            if (last == first + 1 && !values[0] && !values[SIDES - 1] && rows.targets[first] != state) {
                for (size_t side = 0; side < SIDES; ++side) values[side] = x[side][rows.targets[first]];
                error = std::max(error, error_of[rows.targets[first]]);
            } else {
                Sum gains[] = {values[0], values[1]}, total = 0;
                for (size_t edge = first, shift = rows.weight_shift(state); edge < last; ++edge) {
                    uint32_t target = rows.targets[edge];
                    if (target == state) continue;
                    Sum weight = weight_of[shift + edge];
                    for (size_t side = 0; side < SIDES; ++side) gains[side] += weight * x[side][target];
                    total += weight;
                    error = std::max(error, error_of[target]);
                }
                for (size_t side = 0; side < SIDES; ++side) values[side] = gains[side] / total;
            }
            if (overflowed(values[0]) || overflowed(values[SIDES - 1])) break;
            for (size_t side = 0; side < SIDES; ++side) x[side][state] = values[side];
            error_of[state] = widened(error, row_error(last - first));
        }
        return component;
    }

    void solve_state_transposed(uint32_t state) {
        Sum total{};
        for_edges(state, [&](uint32_t, const Stored& weight) { total = total + weight; });
        for (View<Stored>& x : sides) {
            Stored visits = storable(Stored(Sum(x[state]) / total));
            if (overflowed(visits)) redo_in_wide(x[state], [](auto) {}, total);
            else x[state] = std::move(visits);
        }
        errors[state] = widened(errors[state], row_error(graph.offsets[state + 1] - graph.offsets[state]));
        pass_on(state, [](uint32_t) { return true; });
    }

    // Adds the flow along each edge that `leaves` the component to what enters its target.
    template <class Leaves>
    void pass_on(uint32_t state, Leaves leaves) {
        for_edges(state, [&](uint32_t target, const Stored& weight) {
            if (!leaves(target)) return;
            for (View<Stored>& x : sides) {
                Stored sum = storable(x[target] + weight * x[state]);
                if (overflowed(sum)) redo_in_wide(x[target], [&](auto add) { add(weight, x[state]); }, as<Stored>(1.0));
                else x[target] = std::move(sum);
            }
            errors[target] = widened(std::max(errors[target], errors[state]), STEP_ERROR / 4);
        });
    }

    // Copies the component's right-hand sides into `solver`, and its matrix too unless that IS_FACTORED.
    // Returns the largest error of what the component reads, with that of summing the edges that leave it.
    template <bool IS_FACTORED, class T>
    double load(ComponentSolver<T>& solver) {
        float error = 0;
        size_t edges = 0, exits = 0;
        if constexpr (!IS_FACTORED) {
            for (uint32_t state : members) edges += graph.offsets[state + 1] - graph.offsets[state];
            solver.system.clear();
            solver.system.targets.reserve(edges);
            solver.system.weights.reserve(edges);
        }
        solver.sides.resize(sides.size());
        for (auto& side : solver.sides) side.resize(members.size());
        for (size_t place = 0; place < members.size(); ++place) {
            // A product's weights lie in the model's order, far apart.
            if (size_t ahead = place + 16; ahead < members.size()) {
                assert(graph.offsets[members[ahead]] < graph.offsets[members[ahead] + 1]);
                size_t shift = graph.weight_shift(members[ahead]);
                __builtin_prefetch(&weights[shift + graph.offsets[members[ahead]]]);
                __builtin_prefetch(&weights[shift + graph.offsets[members[ahead] + 1] - 1]);
            }
            T leaving{};
            error = std::max(error, errors[members[place]]);
            for (size_t side = 0; side < sides.size(); ++side)
                solver.sides[side][place] = read<T>(sides[side][members[place]]);
            for_edges(members[place], [&](uint32_t target, const Stored& stored) {
                T weight = as<T>(stored);
                if (places[target] != NONE && target != cut) {
                    if constexpr (!IS_FACTORED) solver.system.add(places[target], weight);
                    return;
                }
                leaving = leaving + weight;
                ++exits;
                if (transposed || target == cut) return;
                error = std::max(error, errors[target]);
                for (size_t side = 0; side < sides.size(); ++side)
                    solver.sides[side][place] = solver.sides[side][place] + weight * read<T>(sides[side][target]);
            });
            if constexpr (!IS_FACTORED) solver.system.end_row(leaving);
            heart.beat(IS_FACTORED ? 8 : 1 + solver.system.length(place));
        }
        return error + STEP_ERROR / 2 * exits;
    }

    // Each underflow moves at most 5e-324 of a row, and does so once for each step or unit of time that a run stays in
    // the component. So the expected stay bounds the damage. A stay that is not a number fails the comparisons.
    bool underflow_is_harmless() {
        Sides<double> values = std::exchange(plain.sides, {Array<double>(members.size())});
        for (size_t place = 0; place < members.size(); ++place) {
            for_edges(members[place], [&](uint32_t, double weight) { plain.sides[0][place] += weight; });
            plain.sides[0][place] = std::max(plain.sides[0][place], 1.0);
        }
        Demands rough = shared;
        rough.tolerance = 0.1;
        bool harmless = plain.solve(false, rough, team) < UNSOLVED;
        const Array<double>& stays = plain.sides[0];
        double longest = *std::max_element(stays.begin(), stays.end());
        for (size_t side = 0; side < sides.size(); ++side) {
            const Array<double>& x = values[side];
            if (cut != NONE &&
                std::all_of(members.begin(), members.end(), [&](uint32_t state) { return !sides[side][state]; }))
                continue;
            double scale = std::max(1.0, *std::max_element(x.begin(), x.end()));
            // `divisor` is what the value is about to be divided by.
            auto is_safe = [&](size_t place, double divisor) {
                double damage = (transposed ? longest : stays[place]) * scale;
                return damage * 1e-295 < x[place] || damage < 1e6 * divisor;
            };
            if (cut != NONE) harmless &= is_safe(places[cut], values.back()[places[cut]]);
            for (size_t place = 0; place < members.size() && cut == NONE; ++place) harmless &= is_safe(place, 1);
        }
        plain.sides = std::move(values);
        return harmless;
    }

    // Solves the current component in numbers of type T, or in wide ones if doubles do not suffice. Returns the error.
    template <class T>
    double solve_with(ComponentSolver<T>& solver) {
        const bool keeps = kept && (!ROUNDS || members.size() >= strategy.least_kept);
        bool is_prepared = false;
        if (keeps) {
            if (auto factors = kept->template take<T>(members[0])) {
                solver.resume(std::move(*factors));
                is_prepared = true;
            }
        }
        std::optional<double> error = attempt(solver, is_prepared);
        if (keeps && is_prepared) kept->keep(members[0], solver.release(), demands.entries);
        if constexpr (std::is_same_v<T, double>) {
            if (!error) return solve_with(wide);
        }
        return *error;
    }

    // Returns nothing, and leaves the sides as they are, if doubles overflow or may have lost too much to underflow.
    template <class T>
    std::optional<double> attempt(ComponentSolver<T>& solver, bool& is_prepared) {
        auto all_finite = [](const auto& side) { return std::none_of(side.begin(), side.end(), overflowed); };
        if constexpr (std::is_same_v<T, double>) forget_underflow();
        double error = is_prepared ? load<true>(solver) : load<false>(solver);
        if (error == UNSOLVED) return error;
        if constexpr (std::is_same_v<T, double>) {
            if (!std::all_of(solver.sides.begin(), solver.sides.end(), all_finite)) return std::nullopt;
        }
        if (!std::exchange(is_prepared, true)) solver.prepare();
        error += solver.solve(transposed, shared, std::is_same_v<T, Exact> ? alone : team);
        if constexpr (std::is_same_v<T, double>) solver.may_have_underflowed |= underflowed();
        if (error == UNSOLVED) return error;
        if constexpr (std::is_same_v<T, double>) {
            if (!std::all_of(solver.sides.begin(), solver.sides.end(), all_finite)) return std::nullopt;
            if (solver.may_have_underflowed && !underflow_is_harmless()) return std::nullopt;
        }
        for (size_t side = 0; side < sides.size(); ++side) {
            if (cut != NONE)
                write(sides[side][members[0]], solver.sides[side][places[cut]] / solver.sides.back()[places[cut]]);
            for (size_t place = 0; place < members.size() && cut == NONE; ++place)
                write(sides[side][members[place]], solver.sides[side][place]);
        }
        return error;
    }

    // Makes these states the current component.
    void enter(View<uint32_t> order, size_t begin, size_t end) {
        places.resize(std::max(places.size(), graph.size()), NONE);
        members.clear();
        for (size_t index = begin; index < end; ++index) members.push_back(order[index]);
        if (members.size() > MOST_UNSORTED) sort_members();
        for (size_t place = 0; place < members.size(); ++place) {
            assert(members[place] < graph.size());
            places[members[place]] = place;
        }
    }

    void leave() {
        for (uint32_t state : members) places[state] = NONE;
    }

    // Whether the arrays have the sizes that the graph calls for. For assertions.
    bool fits(View<uint32_t> order, View<uint32_t> starts) const {
        auto is_whole = [&](const View<Stored>& side) { return side.size() == graph.size(); };
        return starts.size() && starts[starts.size() - 1] == order.size() && errors.size() == graph.size() &&
               std::all_of(sides.begin(), sides.end(), is_whole);
    }

    void solve_component(View<uint32_t> order, size_t begin, size_t end) {
        enter(order, begin, end);
        float error = widened(solve_with(plain), STEP_ERROR * members.size());
        for (uint32_t state : members) errors[state] = error;
        for (uint32_t state : members)
            if (transposed) pass_on(state, [&](uint32_t target) { return places[target] == NONE; });
        leave();
    }

    // Where one run, drawn with a fixed seed, ends up. Returns to a rare state could take longer than doubles can
    // count.
    uint32_t frequent_member() {
        uint32_t state = members.back();
        if constexpr (ROUNDS) {
            uint64_t draw = 0;
            for (size_t work = 0; work < 4 * members.size();) {
                double total = 0;
                for_edges(state, [&](uint32_t, double weight) {
                    total += weight;
                    ++work;
                });
                draw = draw * 6364136223846793005u + 1442695040888963407u;
                double left = total * (draw >> 11) * 0x1p-53;
                for_edges(state, [&](uint32_t target, double weight) {
                    if (left >= 0) {
                        state = target;
                        left -= weight;
                    }
                });
            }
        }
        return state;
    }

    // From the last state to the first, which keeps the numbering's locality and mostly puts successors first.
    void sort_members() {
        auto [least, most] = std::minmax_element(members.begin(), members.end());
        size_t first = *least, last = *most;
        if (last - first > 16 * members.size()) return std::sort(members.begin(), members.end(), std::greater());
        for (uint32_t state : members) places[state] = 0;
        members.clear();
        for (size_t state = last + 1; state-- > first;)
            if (places[state] != NONE) members.push_back(state);
    }

  public:
    Graph graph;
    View<Stored> weights;
    // Forwards, each holds b for the unknown states and the value for the others. Transposed, it holds what enters
    // each state; the unknown ones get their expected visits, and the others all that arrives.
    std::vector<View<Stored>> sides;
    View<float> errors;  // Relative. A state that depends on an unsolved component gets UNSOLVED
    bool transposed = false;
    Demands demands;

    // `effort` is an `Effort` of equations.py, which the caller keeps alive. `kept`, if any, belongs to this graph.
    Solver(PyObject* effort, size_t threads, KeptFactors<Stored>* kept = nullptr)
        : strategy(effort), shared(effort), team(threads), kept(kept), demands(shared) {}

    void solve(const ComponentSearch& found, View<uint8_t> unknown) {
        solve(View<uint32_t>(found.order), View<uint32_t>(found.bounds), unknown);
    }

    // Component c is order[starts[c]] up to order[starts[c + 1]], and comes after all that it can reach.
    // A component is unknown if its first state is, or if `unknown` is empty. Runs must be able to leave it.
    void solve(View<uint32_t> order, View<uint32_t> starts, View<uint8_t> unknown) {
        assert(fits(order, starts) && (!unknown.size() || unknown.size() == graph.size()));
        size_t count = starts.size() - 1, large = 0;
        // Errors add up along a run, so the components that may be iterated share the tolerance.
        for (size_t component = 0; component < count; ++component)
            large += starts[component + 1] - starts[component] > strategy.small;
        shared = demands;
        beyond.clear();
        if (large > 1)
            shared.tolerance = std::min(demands.tolerance, std::max(demands.tolerance / large, FINEST_TOLERANCE));
        if (large > 1) shared.enough /= large;
        for (size_t step = 0; step < count; ++step) {
            if constexpr (ROUNDS) {
                if (!transposed && (sides.size() == 1 || sides.size() == 2)) {
                    size_t start = step, stop = std::min(count - 1, step + 4096);
                    step = sides.size() == 1 ? solve_states<1>(order, starts, unknown, step, stop)
                                             : solve_states<2>(order, starts, unknown, step, stop);
                    heart.beat(4 * (step - start), step, count);
                }
            }
            size_t component = transposed ? count - 1 - step : step, begin = starts[component],
                   end = starts[component + 1];
            if (unknown.size() && !unknown[order[begin]]) continue;
            if (end > begin + 1) solve_component(order, begin, end);
            else if (transposed) solve_state_transposed(order[begin]);
            else solve_state(order[begin]);
            heart.beat(ROUNDS ? 4 : 400, step, count);
        }
    }

    // For bottom components. Puts a state that runs often visit in the place of each one's first.
    void find_frequent(View<uint32_t> order, View<uint32_t> starts) {
        for (size_t component = 0, count = starts.size() - 1; component < count; ++component) {
            size_t begin = starts[component], end = starts[component + 1];
            heart.beat(4 * (end - begin), component, count);
            if (end == begin + 1) continue;
            enter(order, begin, end);
            order[begin] = frequent_member();
            leave();
        }
    }

    // For bottom components. Divides what each side earns between two visits to one state by what the last side earns,
    // and leaves the quotient and its error at the component's first state.
    void average(View<uint32_t> order, View<uint32_t> starts) {
        assert(fits(order, starts) && !sides.empty() && !transposed && !kept);
        shared = demands;
        shared.tolerance /= 2.1;
        for (size_t component = 0, count = starts.size() - 1; component < count; ++component) {
            size_t begin = starts[component], end = starts[component + 1];
            heart.beat(4, component, count);
            if (end == begin + 1) continue;
            enter(order, begin, end);
            cut = frequent_member();
            double error = solve_with(plain) + STEP_ERROR * members.size();
            errors[order[begin]] = error < 1 ? widened(2 * error / (1 - error), STEP_ERROR) : UNSOLVED;
            for (View<Stored>& x : sides) x[order[begin]] = x[members[0]];
            leave();
        }
    }
};

template <class T>
struct OwnChainSolver : ChainSolver<T> {
    Solver<T> solver;

    OwnChainSolver(PyObject* effort, size_t threads) : solver(effort, threads) {}
    void solve(const Graph& graph, View<T> weights, const ComponentSearch& components, View<uint8_t> unknown,
               const std::vector<View<T>>& sides, View<float> errors) override {
        solver.graph = graph;
        solver.weights = weights;
        solver.sides = sides;
        solver.errors = errors;
        solver.solve(components, unknown);
    }
};

}  // namespace sgps
