// A sparse matrix in sliced diagonal form, for products with a vector.
//
// In breadth-first order, neighbouring states mostly have neighbouring successors. So four rows are multiplied side by
// side, one diagonal at a time: one load gets the values of four targets, and one gets their weights from a table in
// which a program's few rates recur. Each row has one order of summation, whatever the threads and the processor.
#pragma once

#include "sgps_storm/base/team.hpp"
#include "sgps_storm/base/views.hpp"
#include "sgps_storm/transient/hashing.hpp"

namespace sgps {

constexpr size_t SLICE_ROWS = 4;

// Smaller values become 0, which keeps the slow subnormal numbers away.
constexpr double LEAST_VALUE = 0x1p-900;

// Numbers that begin at a cache line, with zeros before and after them. A diagonal may reach into those.
template <class T>
class Padded {
    static constexpr size_t LINE = 64;
    Array<T> items;
    T* start;

  public:
    explicit Padded(size_t count = 0) : items(count + 4 * LINE / sizeof(T), 0) {
        start = items.from((LINE + -reinterpret_cast<uintptr_t>(items.data()) % LINE) / sizeof(T));
    }
    Padded(Padded&&) = default;
    Padded& operator=(Padded&&) = default;
    T* data() const { return start; }
    T& operator[](size_t index) const { return data()[index]; }
};

struct SlicedMatrix {
    static constexpr size_t BAND_ROWS = 512;

    struct Weights {
        double lanes[SLICE_ROWS];
    };
    // `last_target` is that of the slice's last row, and `weights` is a place in the table.
    struct Diagonal {
        uint32_t last_target, weights;
    };
    // An edge that is alone on its diagonal, and for whose weight the table has no room.
    struct Stray {
        uint32_t target, lane;
        double weight;
    };
    struct Slice {
        uint32_t row, diagonals, strays;
    };
    // Where the parts of `BAND_ROWS` rows begin. Their slices are sorted by length, which makes the loops predictable.
    struct Band {
        size_t slices, diagonals, strays;
    };

    Array<Band> bands;
    Array<Slice> slices;
    Array<Diagonal> diagonals;
    Array<Stray> strays;
    Padded<double> weights;
    size_t table_size = 0;

    size_t bytes() const {
        return slices.size() * sizeof(Slice) + diagonals.size() * sizeof(Diagonal) + strays.size() * sizeof(Stray) +
               table_size * sizeof(Weights);
    }
};

class Slicer {
    using Weights = SlicedMatrix::Weights;
    static constexpr size_t RECENT = 1 << 16;  // Weights are looked for among about so many recent ones
    static constexpr size_t ROOM = 1 << 15;    // A longer table gets no more weights of single edges

    struct Found {
        Weights rates;
        uint32_t last_target, edges, lane;
    };

    const Graph& graph;
    View<double> rates;
    const double rate;
    SlicedMatrix& matrix;
    Array<Weights> table;
    Array<uint32_t> recent, places;  // The latter has the place in `found` of the diagonal with each last target
    Array<Found> found;

    void find_diagonals(size_t first) {
        const size_t start = found.size();
        for (uint32_t lane = 0; lane < SLICE_ROWS && first + lane < graph.size(); ++lane) {
            for (size_t edge = graph.offsets[first + lane]; edge < graph.offsets[first + lane + 1]; ++edge) {
                const uint32_t last = graph.targets[edge] + (SLICE_ROWS - 1 - lane);
                uint32_t& place = places[last];
                if (place < start || place >= found.size() || found[place].last_target != last ||
                    found[place].lane == lane) {
                    place = found.size();
                    found.push_back({{}, last, 0, 0});
                }
                Found& diagonal = found[place];
                diagonal.rates.lanes[diagonal.lane = lane] = rates[edge];
                ++diagonal.edges;
            }
        }
    }

    // Appends a diagonal to the matrix, or else a stray edge.
    void append(const Found& diagonal) {
        uint64_t hash = 0;
        for (double lane : diagonal.rates.lanes) hash = (hash ^ hash >> 29) * 0x9E3779B97F4A7C15 + bits_of_double(lane);
        uint32_t& index = recent[hash_with(0, hash) & (recent.size() - 1)];
        if (index == NONE || std::memcmp(&table[index], &diagonal.rates, sizeof(Weights))) {
            if (const uint32_t lane = diagonal.lane; diagonal.edges == 1 && table.size() >= ROOM) {
                const uint32_t target = diagonal.last_target - (SLICE_ROWS - 1 - lane);
                return matrix.strays.push_back({target, lane, diagonal.rates.lanes[lane] / rate});
            }
            if (table.size() == NONE / SLICE_ROWS) throw std::bad_alloc();
            index = table.size();
            table.push_back(diagonal.rates);
        }
        matrix.diagonals.push_back({diagonal.last_target, uint32_t(index * SLICE_ROWS)});
    }

    void append_band(size_t first) {
        struct Span {
            uint32_t row, start, length;
        };
        Array<Span> spans;
        found.clear();
        for (size_t row = first; row < std::min(first + SlicedMatrix::BAND_ROWS, graph.size()); row += SLICE_ROWS) {
            const size_t start = found.size();
            find_diagonals(row);
            spans.push_back({uint32_t(row), uint32_t(start), uint32_t(found.size() - start)});
        }
        std::stable_sort(spans.begin(), spans.end(), [](Span one, Span other) { return one.length < other.length; });
        for (const Span& span : spans) {
            const size_t before = matrix.strays.size();
            for (size_t index = 0; index < span.length; ++index) append(found[span.start + index]);
            const uint32_t strays = matrix.strays.size() - before;
            matrix.slices.push_back({span.row, span.length - strays, strays});
        }
    }

  public:
    // The weights are the rates divided by `rate`.
    Slicer(const Graph& graph, View<double> rates, double rate, SlicedMatrix& matrix)
        : graph(graph), rates(rates), rate(rate), matrix(matrix), places(graph.size() + SLICE_ROWS, NONE) {
        size_t size = 1;
        while (size < std::min(RECENT, 2 * graph.targets.size())) size *= 2;
        recent.assign(size, NONE);
    }

    void run() {
        Heartbeat heart;
        for (size_t first = 0;; first += SlicedMatrix::BAND_ROWS) {
            matrix.bands.push_back({matrix.slices.size(), matrix.diagonals.size(), matrix.strays.size()});
            if (first >= graph.size()) break;
            append_band(first);
            heart.beat(4 * found.size() + SlicedMatrix::BAND_ROWS);
        }
        matrix.table_size = table.size();
        matrix.weights = Padded<double>(table.size() * SLICE_ROWS);
        double* weight = matrix.weights.data();
        for (const Weights& each : table)
            for (double lane : each.lanes) *weight++ = lane / rate;
    }
};

// Sorted slices are read in an order that the processor cannot foresee. So this asks for the next band.
[[gnu::always_inline]] inline void prefetch_after(const void* address) {
    const uintptr_t ahead = reinterpret_cast<uintptr_t>(address) + SlicedMatrix::BAND_ROWS * sizeof(double);
    __builtin_prefetch(reinterpret_cast<const void*>(ahead), 0, 2);
}

template <bool PREFETCHES>
[[gnu::always_inline]] inline void multiply_bands(const SlicedMatrix& matrix, const double* loops, const double* from,
                                                  double* to, size_t first, size_t last) {
    static constexpr Quad UNITS[] = {{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}, {0, 0, 0, 1}};
    const SlicedMatrix::Band &band = matrix.bands[first], &next = matrix.bands[last];
    const SlicedMatrix::Diagonal* diagonal = matrix.diagonals.from(band.diagonals);
    const SlicedMatrix::Stray* stray = matrix.strays.from(band.strays);
    const double *weights = matrix.weights.data(), *before = from - (SLICE_ROWS - 1);
    auto product = [](const double* own, const double* values) __attribute__((always_inline)) {
        if (PREFETCHES) prefetch_after(values);
        return *reinterpret_cast<const Quad*>(own) * *reinterpret_cast<const Quad*>(values);
    };
    auto along = [&](size_t index) __attribute__((always_inline)) {
        return product(weights + diagonal[index].weights, before + diagonal[index].last_target);
    };
    for (auto *slice = matrix.slices.from(band.slices), *stop = matrix.slices.from(next.slices); slice < stop;
         ++slice) {
        const size_t row = slice->row;
        const SlicedMatrix::Diagonal* end = diagonal + slice->diagonals;
        if (PREFETCHES)
            for (const void* each : std::initializer_list<const void*>{loops + row, to + row, diagonal, end})
                prefetch_after(each);
        Quad sum = product(loops + row, from + row);
        for (; end - diagonal >= 4; diagonal += 4) sum += (along(0) + along(1)) + (along(2) + along(3));
        for (; diagonal < end; ++diagonal) sum += along(0);
        for (auto* rest = stray + slice->strays; stray < rest; ++stray)
            sum += UNITS[stray->lane] * (stray->weight * from[stray->target]);
        *reinterpret_cast<Quad*>(to + row) = sum < LEAST_VALUE ? Quad{} : sum;
    }
}

// `to` becomes the product of `from` with the matrix and with the main diagonal `loops`, in some bands.
SGPS_VECTORISED inline void multiply(const SlicedMatrix& matrix, const double* loops, const double* from, double* to,
                                     size_t first, size_t last) {
    constexpr size_t CACHED_BYTES = 1 << 23;
    if (matrix.bytes() > CACHED_BYTES) multiply_bands<true>(matrix, loops, from, to, first, last);
    else multiply_bands<false>(matrix, loops, from, to, first, last);
}

inline void multiply(const SlicedMatrix& matrix, const long double* loops, const long double* from, long double* to,
                     size_t first, size_t last) {
    const SlicedMatrix::Diagonal* diagonals = matrix.diagonals.from(matrix.bands[first].diagonals);
    const SlicedMatrix::Stray* strays = matrix.strays.from(matrix.bands[first].strays);
    const double* weights = matrix.weights.data();
    for (size_t index = matrix.bands[first].slices; index < matrix.bands[last].slices; ++index) {
        const SlicedMatrix::Slice slice = matrix.slices[index];
        for (size_t lane = 0, row = slice.row; lane < SLICE_ROWS; ++lane, ++row) {
            const long double* before = from - (SLICE_ROWS - 1 - lane);
            long double sum = loops[row] * from[row];
            for (auto* diagonal = diagonals; diagonal < diagonals + slice.diagonals; ++diagonal)
                sum += weights[diagonal->weights + lane] * before[diagonal->last_target];
            for (auto* stray = strays; stray < strays + slice.strays; ++stray)
                if (stray->lane == lane) sum += stray->weight * from[stray->target];
            to[row] = sum < 0x1p-15000L ? 0 : sum;
        }
        diagonals += slice.diagonals;
        strays += slice.strays;
    }
}

}  // namespace sgps
