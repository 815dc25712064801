// Long work in which there is no place for a checkpoint, such as one of Eigen's factorisations.
#pragma once

#include <future>
#include <system_error>

#include "runtime/thread_pool.hpp"

namespace robustmc::detail {

/// From a matrix of this size, a factorisation takes long enough to be worth a thread.
constexpr Index kLeastAbandoned = 500;

/// Gives work(), which runs on a thread of its own while this one polls. If the poll throws, that
/// thread is left to finish alone, so `work` must own all that it touches.
template <class Work>
auto abandonably(ThreadPool& pool, Index size, Work work) {
  if (size < kLeastAbandoned) return work();
  const auto task = std::make_shared<std::packaged_task<decltype(work())()>>(std::move(work));
  auto result = task->get_future();
  try {
    std::thread([task] { (*task)(); }).detach();
  } catch (const std::system_error&) {  // there is no thread to be had
    (*task)();
  }
  while (result.wait_for(std::chrono::milliseconds(20)) != std::future_status::ready)
    pool.checkpoint();
  return result.get();
}

}  // namespace robustmc::detail
