// Refusing work that cannot fit. Systems promise more memory than they have, and kill the process
// that takes them at their word, so a failed allocation cannot be waited for.
#pragma once

#include <algorithm>
#include <vector>

#include "runtime/errors.hpp"
#include "runtime/thread_pool.hpp"

namespace robustmc::detail {

/// Asking the system costs more than smaller work does; a failure there is a plain std::bad_alloc.
constexpr double kAlwaysTriedBytes = 32 << 20;

/// The bytes that this process can still take: the least of the free memory and swap, and of what
/// its control group and resource limits leave. Infinite where none of them can be read.
double available_memory();

/// Throws std::bad_alloc, with a message, if `bytes` is more than that.
void require_available(double bytes, const std::string& purpose);

/// The same, with the parts joined as the purpose.
template <class... Parts>
void require_room(double bytes, const Parts&... parts) {
  if (bytes > kAlwaysTriedBytes) require_available(bytes, joined(parts...));
}

/// The bytes of a rows x cols array of T, which may be beyond any integer.
template <class T>
double bytes_of(Index rows, Index cols = 1) {
  return static_cast<double>(rows) * static_cast<double>(cols) * sizeof(T);
}

/// As values.resize(count). Clearing gigabytes takes seconds, so it looks for an interrupt as it
/// goes.
template <class T>
void grow(ThreadPool& pool, std::vector<T>& values, Index count) {
  constexpr std::size_t kStep = 1 << 20;
  const auto size = static_cast<std::size_t>(count);
  values.reserve(size);
  while (values.size() < size) {
    pool.checkpoint();
    values.resize(std::min(size, values.size() + kStep));
  }
}

template <class S>
Matrix<S> zero_matrix(ThreadPool& pool, Index rows, Index cols) {
  Matrix<S> matrix;
  matrix.rows = rows;
  matrix.cols = cols;
  grow(pool, matrix.values, rows * cols);
  return matrix;
}

}  // namespace robustmc::detail
