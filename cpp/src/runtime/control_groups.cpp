#include "runtime/control_groups.hpp"

#include <algorithm>
#include <cstdio>
#include <fstream>
#include <limits>

namespace robustmc::detail {
namespace {

constexpr double kNoLimit = std::numeric_limits<double>::infinity();

// The least of limit_of(folder) over this process's group and those above it. The controller of
// version 2 is "".
template <class LimitOf>
double least_over_groups(const std::string& root, const std::string& controller, LimitOf limit_of) {
  const std::string mount = root + "/sys/fs/cgroup" + (controller.empty() ? "" : "/" + controller);
  double least = kNoLimit;
  std::ifstream groups(root + "/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {  // number:controller,controller:/path
    const auto first = line.find(':'), second = line.find(":/", first + 1);
    if (second == std::string::npos) continue;
    const std::string listed = "," + line.substr(first + 1, second - first - 1) + ",";
    if (listed.find("," + controller + ",") == std::string::npos) continue;
    for (std::string folder = mount + line.substr(second + 1); folder.size() >= mount.size();
         folder.erase(folder.rfind('/')))
      least = std::min(least, limit_of(folder));
  }
  return least;
}

}  // namespace

std::optional<double> number_in(const std::string& path, const std::string& key) {
  std::ifstream file(path);
  for (std::string line; std::getline(file, line);) {
    long long value = 0;
    if (line.rfind(key, 0) == 0 && std::sscanf(line.c_str() + key.size(), "%lld", &value) == 1)
      return static_cast<double>(value);
  }
  return std::nullopt;
}

// Cached files do not count as used, since they give way. Shared memory and tmpfs do not.
double memory_left_in_groups(const std::string& root) {
  const auto left = [](const char* limit, const char* anonymous, const char* shared) {
    return [=](const std::string& folder) {
      const std::string usage = folder + "/memory.stat";
      return number_in(folder + limit).value_or(kNoLimit) -
             number_in(usage, anonymous).value_or(0) - number_in(usage, shared).value_or(0);
    };
  };
  return std::min(least_over_groups(root, "", left("/memory.max", "anon ", "shmem ")),
                  least_over_groups(root, "memory",
                                    left("/memory.limit_in_bytes", "total_rss ", "total_shmem ")));
}

double processors_in_groups(const std::string& root) {
  const auto second_version = [](const std::string& folder) {
    double quota = 0, period = 0;  // "max" is no number
    std::ifstream(folder + "/cpu.max") >> quota >> period;
    return quota > 0 && period > 0 ? quota / period : kNoLimit;
  };
  const auto first_version = [](const std::string& folder) {
    const double quota = number_in(folder + "/cpu.cfs_quota_us").value_or(0);
    const double period = number_in(folder + "/cpu.cfs_period_us").value_or(0);
    return quota > 0 && period > 0 ? quota / period : kNoLimit;
  };
  return std::min(least_over_groups(root, "", second_version),
                  least_over_groups(root, "cpu", first_version));
}

}  // namespace robustmc::detail
