// Named arrays as one list of numbers, which a field of an earlier release can hold. Each array is
// its name, its shape, its type and its values, and each list follows its length.
#pragma once

#include "runtime/archive.hpp"

namespace robustmc::detail {

/// Integers must be exact as doubles.
std::vector<double> pack_arrays(const Arrays& arrays);

/// Throws std::invalid_argument if the numbers are no such list.
Arrays unpack_arrays(const std::vector<double>& numbers);

}  // namespace robustmc::detail
