// The gaps of a column as one bit for each row, which is how the kernels report them.
#pragma once

#include "kernels/kernels.hpp"
#include "linalg/types.hpp"

namespace robustmc::detail {

/// Rows are listed this many at a time, wanted or not, which spares most mispredicted branches.
constexpr Index kListedAtOnce = 6;

/// By pairs, fours and bytes. Without a POPCNT instruction, std::bitset calls a slower function.
inline Index count_bits(std::uint64_t word) {
  constexpr std::uint64_t kAll = ~std::uint64_t{0};
  word -= (word >> 1) & (kAll / 3);
  word = (word & (kAll / 5)) + ((word >> 2) & (kAll / 5));
  return static_cast<Index>((((word + (word >> 4)) & (kAll / 17)) * (kAll / 255)) >> 56);
}

inline Index count_bits(const std::uint64_t* words, Index count) {
  Index sum = 0;
  for (Index w = 0; w < count; ++w) sum += count_bits(words[w]);
  return sum;
}

inline Index lowest_bit(std::uint64_t word) {
#ifdef __GNUC__
  return __builtin_ctzll(word);
#else
  return count_bits((word - 1) & ~word);
#endif
}

/// Lists the rows whose bits are set, or `inverted` the others, and returns their number. `out`
/// needs room for kListedAtOnce more.
inline Index list_bits(const std::uint64_t* words, Index rows, bool inverted, Index* out) {
  constexpr std::uint64_t kTopBit = std::uint64_t{1} << 63;  // so that some bit is always set
  Index count = 0;
  for (Index first = 0; first < rows; first += kWordBits) {
    const Index beyond = std::max<Index>(0, first + kWordBits - rows);
    std::uint64_t word = inverted ? ~*words++ << beyond >> beyond : *words++;
    Index* next = out + count;
    count += count_bits(word);
    do {
#pragma GCC unroll 6
      for (Index p = 0; p < kListedAtOnce; ++p, word &= word - 1)
        *next++ = first + lowest_bit(word | kTopBit);
    } while (word);
  }
  return count;
}

}  // namespace robustmc::detail
