// Single wild samples of k-space, as a spark in the scanner leaves.
#pragma once

#include "imaging/scan.hpp"
#include "input/block.hpp"

namespace robustmc::detail::mri {

/// The samples that stray far more from their place's usual value than those around them do, in
/// k-space and in time. Rows and columns are those of Scan::samples.
std::vector<Cell> find_spikes(ThreadPool& pool, const Scan& scan);

}  // namespace robustmc::detail::mri
