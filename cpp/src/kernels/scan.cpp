// The one pass over a column that finds its gaps.
#include "kernels/target.hpp"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace robustmc::detail::ROBUSTMC_TARGET {
namespace {

// Processors stop reading ahead at the end of each page of memory, so the next page is asked for.
[[maybe_unused]] constexpr Index kEntriesAhead = 512;

template <class S>
double scan_column(const S* x, const double* scale, Index size, S* out, std::uint64_t* gaps) {
  double energy = 0;
  Index i = 0;
#ifdef __AVX2__
  // Compilers do not find the instruction that turns four comparisons into four bits.
  if constexpr (kIsReal<S>) {
    __m256d sums[4] = {};
    while (i < size && (i + kWordBits <= size || size % 4 == 0)) {
      std::uint64_t word = 0;
#pragma GCC unroll 16
      for (int bit = 0; bit < kWordBits; bit += 4) {
        if (i + bit == size) break;
        if (bit % 8 == 0) __builtin_prefetch(x + i + bit + kEntriesAhead, 0, 2);
        const __m256d value = _mm256_loadu_pd(x + i + bit) * _mm256_loadu_pd(scale + i + bit);
        const __m256d gap = _mm256_cmp_pd(value, value, _CMP_UNORD_Q);
        const __m256d kept = _mm256_andnot_pd(gap, value);
        _mm256_storeu_pd(out + i + bit, kept);
        sums[bit / 4 % 4] += kept * kept;
        word |= static_cast<std::uint64_t>(_mm256_movemask_pd(gap)) << bit;
      }
      gaps[i / kWordBits] = word;
      i += kWordBits;
    }
    const __m256d sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    energy = (sum[0] + sum[1]) + (sum[2] + sum[3]);
  }
#endif
  for (; i < size; i += kWordBits) {
    std::uint64_t word = 0;
    for (Index bit = 0; bit < kWordBits && i + bit < size; ++bit) {
      const S value = x[i + bit] * scale[i + bit];
      const bool gap = value != value;
      out[i + bit] = gap ? S(0) : value;
      energy += abs2(out[i + bit]);
      word |= static_cast<std::uint64_t>(gap) << bit;
    }
    gaps[i / kWordBits] = word;
  }
  return energy;
}

}  // namespace

template <class S>
void enter_scan(Kernels<S>& table) {
  table.scan_column = scan_column<S>;
}

template void enter_scan(Kernels<double>&);
template void enter_scan(Kernels<Complex>&);

}  // namespace robustmc::detail::ROBUSTMC_TARGET
