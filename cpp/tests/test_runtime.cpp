#include <doctest/doctest.h>

#include <algorithm>
#include <numeric>
#include <stdexcept>

#include "runtime/random.hpp"
#include "runtime/thread_pool.hpp"

namespace robustmc::detail {

TEST_CASE("a reduction merges in task order") {
  ThreadPool pool(4);
  std::vector<Index> merged, expected(200), held(4);
  std::iota(expected.begin(), expected.end(), 0);
  pool.reduce(
      200, [&](Index task, int worker) { held[worker] = task; },
      [&](Index, int worker) { merged.push_back(held[worker]); });
  CHECK(merged == expected);
}

TEST_CASE("a task's exception reaches the caller, and the pool lives on") {
  ThreadPool pool(3);
  const auto failing = [](Index task, int) {
    if (task == 17) throw std::domain_error("17");
  };
  CHECK_THROWS_AS(pool.for_each(100, failing), std::domain_error);
  CHECK_THROWS_AS(pool.reduce(100, failing, [](Index, int) {}), std::domain_error);
  std::atomic<Index> sum{0};
  pool.for_each(100, [&](Index task, int) { sum += task; });
  CHECK(sum == 4950);
}

TEST_CASE("a throwing poll cancels the work") {
  ThreadPool pool(2, [] { throw std::runtime_error("interrupt"); });
  const auto slow = [](Index, int) { std::this_thread::sleep_for(std::chrono::milliseconds(5)); };
  CHECK_THROWS_WITH(pool.for_each(2000, slow), "interrupt");
}

TEST_CASE("a random order is a permutation that keeps its beginning") {
  Random random(5);
  RandomOrder order(50, random);
  const std::vector<Index> head = order.first(10);
  std::vector<Index> all = order.first(50), expected(50);
  CHECK(std::equal(head.begin(), head.end(), all.begin()));
  std::iota(expected.begin(), expected.end(), 0);
  CHECK(all != expected);
  std::sort(all.begin(), all.end());
  CHECK(all == expected);
}

}  // namespace robustmc::detail
