// Samples that lie apart for some hours of every day are a regime, and not corrupt. Case: the
// daylight of a solar log, beside its nights, which all agree exactly.
#pragma once

#include "robustmc/results.hpp"
#include "runtime/thread_pool.hpp"

namespace robustmc::detail {

/// Whether the flags come in runs, at the same phases of a season.
bool flags_follow_season(ThreadPool& pool, const Order& order,
                         const std::vector<std::uint8_t>& flagged,
                         const std::vector<std::uint8_t>& undetermined);

}  // namespace robustmc::detail
