#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "robustmc/views.hpp"

namespace robustmc::detail {

/// In a long loop of tiny steps, a checkpoint after this many costs nothing and comes often enough.
constexpr Index kStepsPerCheckpoint = 1 << 16;

/// Threads that live for one library call, so that nothing is left to break across a fork.
///
/// The calling thread is worker 0. Between its tasks it runs `poll`, which may throw to cancel.
class ThreadPool {
 public:
  using Task = std::function<void(Index task, int worker)>;

  explicit ThreadPool(int n_threads, std::function<void()> poll = {});
  ~ThreadPool();
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;

  int size() const { return size_; }

  /// Runs tasks 0 to count - 1. The first exception drops the tasks not yet begun, and is rethrown.
  void for_each(Index count, const Task& task);

  /// As for_each, and runs each task's `merge` after it, in task order. Sums made in `merge` are
  /// therefore rounded alike for any number of threads.
  void reduce(Index count, const Task& task, const Task& merge);

  /// For use inside a long task: throws if the call is being abandoned.
  void checkpoint(int worker = 0);

 private:
  void serve(int worker, unsigned seen_round);
  void run_tasks(int worker);
  void record_failure();
  template <class Ready>
  void wait_until(const Ready& ready, int worker);
  void wake_all();

  const int size_;
  const std::function<void()> poll_;
  std::chrono::steady_clock::time_point last_poll_;
  std::vector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable changed_;

  const Task* task_ = nullptr;
  Index count_ = 0;
  std::exception_ptr failure_;
  std::atomic<Index> next_{0};
  std::atomic<unsigned> round_{0};
  std::atomic<int> busy_{0};
  std::atomic<bool> failed_{false};
  std::atomic<bool> closing_{false};
};

}  // namespace robustmc::detail
