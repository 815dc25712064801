// How many threads a call takes if it names no number.
#pragma once

namespace robustmc::detail {

/// The processors that this process may use, within its quota and capped by OMP_NUM_THREADS.
int default_thread_count();

/// Takes the place of that, unless it is 0.
void override_thread_count(int count);

}  // namespace robustmc::detail
