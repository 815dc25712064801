// All that the filter needs of a column, from one reading of it: its gaps, its energy, and its
// correlations with a few directions.
//
// Row i adds to partial sum i mod kLanes of its column, in order. So the two layouts give the same
// bits, though one fills a register with rows and the other with columns.
#include <cstring>

#include "kernels/target.hpp"

namespace robustmc::detail::ROBUSTMC_TARGET {
namespace {

using Doubles = PackOf<double>;
constexpr Index kSumLanes = kLanesOf<double>;
// With the energy, the gaps and the operands, this many sums fill the 16 registers of x86-64.
constexpr Index kMostAtOnce = 12;
// So many rows of the directions stay in the nearest cache while every column streams past them.
constexpr Index kChunkRows = 3 * kWordBits;
constexpr Index kLine = 8;  // doubles in a line of the cache

// Entry i has only bit i set. They are combined as if they were doubles.
struct Bits {
  constexpr Bits() : words() {
    for (int i = 0; i < kWordBits; ++i) words[i] = std::uint64_t{1} << i;
  }
  std::uint64_t words[kWordBits];
};
constexpr Bits kBits;

EIGEN_ALWAYS_INLINE void read_ahead([[maybe_unused]] const double* address) {
#ifdef __GNUC__
  __builtin_prefetch(address, 0, 2);
#endif
}

// The running sums of kCount directions, the energy, and the gaps met so far.
template <int kCount>
struct Sums {
  Doubles along[kCount], energy, gaps;

  EIGEN_ALWAYS_INLINE void read(const double* from, Index stride) {
    unrolled<kCount>([&](int d) { along[d] = load_pack(from + d * stride); });
    energy = load_pack(from + kCount * stride);
  }
  EIGEN_ALWAYS_INLINE void write(double* to, Index stride) const {
    unrolled<kCount>([&](int d) { store(to + d * stride, along[d]); });
    store(to + kCount * stride, energy);
  }
  template <class Direction>
  EIGEN_ALWAYS_INLINE void add(Doubles value, Doubles bit, Direction direction) {
    const Doubles observed = pcmp_eq(value, value);
    gaps = por(gaps, pandnot(bit, observed));
    value = pand(value, observed);
    energy = pmadd(value, value, energy);
    unrolled<kCount>([&](int d) { along[d] = pmadd(value, direction(d), along[d]); });
  }
};

// Of one column, whose partial sums lie `lane_stride` apart.
template <int kCount>
void finish(const OnePass& job, Index first, Index j, const double* partial, Index stride,
            Index lane_stride) {
  for (Index d = 0; d <= kCount; ++d) {
    double sum = 0;
    for (Index lane = 0; lane < kSumLanes; ++lane) sum += partial[d * stride + lane * lane_stride];
    (d < kCount ? job.correlations[j * job.directions + first + d] : job.energies[j]) = sum;
  }
}

// Directions `first` to first + kCount - 1, for contiguous columns.
template <int kCount>
[[gnu::flatten]] void pass_by_columns(const OnePass& job, Index first) {
  constexpr Index kPerColumn = (kCount + 1) * kSumLanes;
  const Index m = job.rows, words = (m + kWordBits - 1) / kWordBits, stride = job.stride;
  const Index per_row = job.directions + kLeadingTerms;
  // Few directions stay near anyway, and memory is read best from end to end.
  const Index chunk = kCount > kTile ? kChunkRows : words * kWordBits;
  std::memset(job.scratch, 0, sizeof(double) * kPerColumn * job.cols);
  for (Index top = 0; top < m; top += chunk) {
    const Index bottom = top + chunk < m ? top + chunk : m;
    for (Index j = 0; j < job.cols; ++j) {
      const double* x = job.x + j * stride;
      const double* ahead = chunk >= m         ? x + kChunkRows * 2
                            : j + 2 < job.cols ? x + 2 * stride
                                               : x + (2 - job.cols) * stride + chunk;
      Sums<kCount> sums;
      sums.read(job.scratch + j * kPerColumn, kSumLanes);
      for (Index start = top; start < bottom; start += kWordBits) {
        const Index end = start + kWordBits < m ? start + kWordBits : m;
        sums.gaps = splat<double>(0);
        const auto add = [&](const double* values, Index i) {
          const double* terms = job.terms + i / kTile * kTile * per_row + i % kTile;
          const double* directions = terms + (kLeadingTerms + first) * kTile;
          Doubles bit;
          std::memcpy(static_cast<void*>(&bit), kBits.words + (i - start), sizeof bit);
          sums.add(pmadd(load_pack(values), load_pack(terms), load_pack(terms + kTile)), bit,
                   [&](int d) { return load_pack(directions + d * kTile); });
        };
        Index i = start;
        for (; i + kLine <= end; i += kLine) {
          read_ahead(ahead + i);
          unrolled<kLine / kSumLanes>(
              [&](int p) { add(x + i + p * kSumLanes, i + p * kSumLanes); });
        }
        for (; i < end; i += kSumLanes) {
          double last[kSumLanes];
          for (Index p = 0; p < kSumLanes; ++p) last[p] = i + p < end ? x[i + p] : 0;
          add(last, i);
        }
        std::uint64_t lanes[kSumLanes], word = 0;
        std::memcpy(lanes, &sums.gaps, sizeof lanes);
        for (const std::uint64_t lane : lanes) word |= lane;
        job.gaps[j * words + start / kWordBits] = word;
      }
      sums.write(job.scratch + j * kPerColumn, kSumLanes);
    }
  }
  for (Index j = 0; j < job.cols; ++j)
    finish<kCount>(job, first, j, job.scratch + j * kPerColumn, kSumLanes, 1);
}

// The same for contiguous rows, of a multiple of kTile columns.
template <int kCount>
[[gnu::flatten]] void pass_by_rows(const OnePass& job, Index first) {
  constexpr Index kPerGroup = (kCount + 1) * kSumLanes;
  const Index m = job.rows, words = (m + kWordBits - 1) / kWordBits, stride = job.stride;
  const Index per_row = job.directions + kLeadingTerms, per_lane = (kCount + 1) * job.cols;
  double* gaps = job.scratch + kSumLanes * per_lane;
  std::memset(job.scratch, 0, sizeof(double) * kSumLanes * per_lane);
  for (Index start = 0; start < m; start += kWordBits) {
    const Index end = start + kWordBits < m ? start + kWordBits : m;
    std::memset(gaps, 0, sizeof(double) * job.cols);
    for (Index lane = 0; lane < kSumLanes; ++lane) {
      // The rows that the next lane takes are asked for while these are read.
      const Index ahead = (lane + 1 < kSumLanes ? 1 : kWordBits - lane) * stride;
      for (Index j = 0; j < job.cols; j += kSumLanes) {
        double* partial = job.scratch + lane * per_lane + j / kSumLanes * kPerGroup;
        Sums<kCount> sums;
        sums.read(partial, kSumLanes);
        sums.gaps = load_pack(gaps + j);
        const double* x = job.x + (start + lane) * stride + j;
        for (Index i = start + lane; i < end; i += kSumLanes, x += kSumLanes * stride) {
          const double* terms = job.terms + i / kTile * kTile * per_row + i % kTile;
          const double* directions = terms + (kLeadingTerms + first) * kTile;
          double bit;
          std::memcpy(&bit, kBits.words + (i - start), sizeof bit);
          read_ahead(x + ahead);
          sums.add(pmadd(load_pack(x), splat(terms[0]), splat(terms[kTile])), splat(bit),
                   [&](int d) { return splat(directions[d * kTile]); });
        }
        sums.write(partial, kSumLanes);
        store(gaps + j, sums.gaps);
      }
    }
    for (Index j = 0; j < job.cols; ++j)
      std::memcpy(job.gaps + j * words + start / kWordBits, gaps + j, sizeof(double));
  }
  for (Index j = 0; j < job.cols; ++j) {
    finish<kCount>(job, first, j, job.scratch + j / kSumLanes * kPerGroup + j % kSumLanes,
                   kSumLanes, per_lane);
  }
}

void one_pass(const OnePass& job) {
  for (Index first = 0; first < job.directions; first += kMostAtOnce) {
    const auto run = [&](auto count) {
      job.by_rows ? pass_by_rows<count()>(job, first) : pass_by_columns<count()>(job, first);
    };
    const Index left = job.directions - first;
    if (left >= kMostAtOnce) run(std::integral_constant<int, kMostAtOnce>());
    if (left == 2 * kTile) run(std::integral_constant<int, 2 * kTile>());
    if (left == kTile) run(std::integral_constant<int, kTile>());
  }
}

}  // namespace

template <class S>
void enter_one_pass(Kernels<S>& table) {
  // Without vector registers, a comparison gives no mask of bits.
  table.one_pass = kSumLanes > 1 ? one_pass : nullptr;
}

template void enter_one_pass(Kernels<double>&);
template void enter_one_pass(Kernels<Complex>&);

}  // namespace robustmc::detail::ROBUSTMC_TARGET
