#include <doctest/doctest.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <numeric>
#include <stdexcept>

#include "runtime/abandon.hpp"
#include "runtime/control_groups.hpp"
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

TEST_CASE("work that cannot poll is abandoned") {
  ThreadPool pool(1, [] { throw std::runtime_error("interrupt"); });
  std::promise<void> release;
  const auto stuck = [gate = release.get_future().share()] { return gate.wait(), 1; };
  CHECK_THROWS_WITH(abandonably(pool, kLeastAbandoned, stuck), "interrupt");
  release.set_value();
  ThreadPool quiet(1);
  CHECK(abandonably(quiet, kLeastAbandoned, stuck) == 1);
}

TEST_CASE("the tightest control group counts, with its shared memory") {
  namespace fs = std::filesystem;
  const auto now = std::chrono::steady_clock::now().time_since_epoch().count();
  const fs::path root = fs::temp_directory_path() / ("robustmc-groups-" + std::to_string(now));
  const auto write = [&](const char* path, const char* text) {
    fs::create_directories((root / path).parent_path());
    std::ofstream(root / path) << text;
  };
  SUBCASE("version 2") {
    write("proc/self/cgroup", "0::/a/b\n");
    write("sys/fs/cgroup/a/b/cpu.max", "max 100000\n");
    write("sys/fs/cgroup/a/cpu.max", "150000 100000\n");
    write("sys/fs/cgroup/a/b/memory.max", "max\n");
    write("sys/fs/cgroup/a/memory.max", "1000\n");
    write("sys/fs/cgroup/a/memory.stat", "anon 100\nfile 700\nshmem 300\n");
  }
  SUBCASE("version 1") {
    write("proc/self/cgroup", "5:cpuset:/x\n4:cpu,cpuacct:/a\n3:memory:/a\n");
    write("sys/fs/cgroup/cpu/cpu.cfs_quota_us", "-1\n");
    write("sys/fs/cgroup/cpu/a/cpu.cfs_quota_us", "75000\n");
    write("sys/fs/cgroup/cpu/a/cpu.cfs_period_us", "50000\n");
    write("sys/fs/cgroup/memory/a/memory.limit_in_bytes", "1000\n");
    write("sys/fs/cgroup/memory/a/memory.stat",
          "total_cache 700\ntotal_rss 100\ntotal_shmem 300\n");
  }
  CHECK(processors_in_groups(root.generic_string()) == 1.5);
  CHECK(memory_left_in_groups(root.generic_string()) == 600);
  fs::remove_all(root);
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
