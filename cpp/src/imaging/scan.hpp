// A series of frames in k-space.
#pragma once

#include "linalg/types.hpp"
#include "runtime/thread_pool.hpp"

namespace robustmc::detail::mri {

struct Scan {
  Index height, width;
  /// A row for each frame, and a column for each coil, y and x in turn. NaN where not sampled.
  Mat<Complex> samples;
  Mat<Complex> coils;  ///< A column for each, of which there is at least one.

  Index frames() const { return samples.rows(); }
  Index pixels() const { return height * width; }
};

}  // namespace robustmc::detail::mri
