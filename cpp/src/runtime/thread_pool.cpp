#include "runtime/thread_pool.hpp"

#include <algorithm>
#include <system_error>
#include <utility>

#include "runtime/processors.hpp"

namespace robustmc::detail {
namespace {

using Clock = std::chrono::steady_clock;

// Waking a sleeping thread costs about as much as a small parallel step, so wait awake this long.
constexpr auto kSpinTime = std::chrono::microseconds(300);
// Often enough for an interrupt to feel immediate, seldom enough for the hook to cost nothing.
constexpr auto kPollInterval = std::chrono::milliseconds(50);

// Unwinds a task after another has failed; the first failure is the one that the caller sees.
struct Abandoned {};

}  // namespace

ThreadPool::ThreadPool(int n_threads, std::function<void()> poll)
    : size_(n_threads > 0 ? n_threads : default_thread_count()),
      poll_(std::move(poll)),
      last_poll_(Clock::now()) {}

ThreadPool::~ThreadPool() {
  closing_ = true;
  wake_all();
  for (std::thread& thread : threads_) thread.join();
}

void ThreadPool::for_each(Index count, const Task& task) {
  try {
    while (static_cast<Index>(threads_.size()) + 1 < std::min<Index>(size_, count)) {
      const int worker = static_cast<int>(threads_.size()) + 1;
      threads_.emplace_back([this, worker, round = round_.load()] { serve(worker, round); });
    }
  } catch (const std::system_error&) {
    // The system has no more threads to give. Those that exist reach the same result.
  }
  task_ = &task;
  count_ = count;
  next_ = 0;
  if (count > 1) {
    busy_ = static_cast<int>(threads_.size());
    ++round_;
    wake_all();
  }
  run_tasks(0);
  wait_until([&] { return busy_ == 0; }, 0);
  if (failed_.exchange(false)) std::rethrow_exception(std::exchange(failure_, nullptr));
}

void ThreadPool::reduce(Index count, const Task& task, const Task& merge) {
  std::atomic<Index> turn{0};
  for_each(count, [&](Index index, int worker) {
    task(index, worker);
    wait_until([&] { return turn == index || failed_; }, worker);
    if (failed_) return;
    merge(index, worker);
    ++turn;
    wake_all();
  });
}

void ThreadPool::checkpoint(int worker) {
  if (failed_) throw Abandoned{};
  if (worker != 0 || !poll_ || Clock::now() - last_poll_ < kPollInterval) return;
  poll_();
  last_poll_ = Clock::now();
}

void ThreadPool::serve(int worker, unsigned seen_round) {
  for (;; ++seen_round) {
    wait_until([&] { return round_ != seen_round || closing_; }, worker);
    if (closing_) return;
    run_tasks(worker);
    if (--busy_ == 0) wake_all();
  }
}

void ThreadPool::run_tasks(int worker) {
  try {
    for (Index index = next_++; index < count_; index = next_++) {
      checkpoint(worker);
      (*task_)(index, worker);
    }
  } catch (...) {
    record_failure();
  }
}

void ThreadPool::record_failure() {
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (!failure_) failure_ = std::current_exception();
    failed_ = true;
  }
  changed_.notify_all();
}

template <class Ready>
void ThreadPool::wait_until(const Ready& ready, int worker) {
  const auto start = Clock::now();
  while (!ready()) {
    if (Clock::now() - start < kSpinTime) {
      std::this_thread::yield();
      continue;
    }
    {
      std::unique_lock<std::mutex> lock(mutex_);
      if (changed_.wait_for(lock, kPollInterval, ready)) return;
    }
    try {
      if (worker == 0) checkpoint(worker);
    } catch (...) {
      record_failure();
    }
  }
}

void ThreadPool::wake_all() {
  // Passing through the lock puts the change before or after a waiter's test, never inside it.
  mutex_.lock();
  mutex_.unlock();
  changed_.notify_all();
}

}  // namespace robustmc::detail
