#pragma once

#include <chrono>
#include <cstdint>
#include <limits>

#include "robustmc/options.hpp"
#include "robustmc/results.hpp"
#include "runtime/random.hpp"
#include "runtime/thread_pool.hpp"

namespace robustmc::detail {

/// What one library call carries along: its threads, random numbers, progress and timings.
class Context {
 public:
  explicit Context(const Execution& execution = {}, std::uint64_t random_seed = 0)
      : pool(execution.n_threads, execution.poll),
        random(random_seed),
        seed_(random_seed),
        callback_(execution.callback) {}

  ThreadPool pool;
  Random random;

  std::uint64_t seed() const { return seed_; }

  /// Counts an iteration and tells the caller of it.
  void report_iteration(const char* phase, Index rank, double residual,
                        double objective = std::numeric_limits<double>::quiet_NaN()) {
    summary_.objective_history.push_back(objective);
    summary_.history.push_back(residual);
    ++summary_.n_iter;
    if (callback_ && !stopped_) stopped_ = callback_({phase, summary_.n_iter, rank, residual});
  }

  void report_filtered(Index columns, Index rank) const {
    if (callback_) callback_({"filter", columns, rank, std::numeric_limits<double>::quiet_NaN()});
  }

  /// Whether the callback has asked for no more iterations.
  bool stopped() const { return stopped_; }

  /// Books the time from here to the next call under `phase`.
  void begin(const char* phase) {
    const auto now = std::chrono::steady_clock::now();
    if (phase_) summary_.timings[phase_] += std::chrono::duration<double>(now - since_).count();
    phase_ = phase;
    since_ = now;
  }

  Summary finish(Status status) {
    begin(nullptr);
    summary_.status = stopped_ ? Status::stopped : status;
    return summary_;
  }

 private:
  std::uint64_t seed_;
  std::function<bool(const Progress&)> callback_;
  Summary summary_;
  bool stopped_ = false;
  const char* phase_ = nullptr;
  std::chrono::steady_clock::time_point since_;
};

}  // namespace robustmc::detail
