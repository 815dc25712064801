#include "runtime/memory.hpp"

#include <cmath>
#include <cstdio>
#include <fstream>
#include <limits>
#include <new>
#include <optional>

#if __has_include(<sys/resource.h>)
#include <sys/resource.h>
#include <unistd.h>
#endif

namespace robustmc::detail {
namespace {

constexpr double kUnlimited = std::numeric_limits<double>::infinity();

class OutOfMemory : public std::bad_alloc {
 public:
  explicit OutOfMemory(const std::string& message) : message_(message) {}
  const char* what() const noexcept override { return message_.what(); }

 private:
  std::runtime_error message_;  // unlike a string, it is copied without throwing
};

std::string in_units(double bytes) {
  const char* prefix = "kMGTPE";
  for (bytes /= 1000; bytes >= 999.5 && prefix[1]; ++prefix) bytes /= 1000;
  char text[32];
  std::snprintf(text, sizeof text, "%.3g %cB", bytes, *prefix);
  return text;
}

#ifdef __linux__

// The number after `key` on the first line of the file that begins with it.
std::optional<double> number_in(const std::string& path, const std::string& key = "") {
  std::ifstream file(path);
  for (std::string line; std::getline(file, line);) {
    long long value = 0;
    if (line.rfind(key, 0) == 0 && std::sscanf(line.c_str() + key.size(), "%lld", &value) == 1)
      return static_cast<double>(value);
  }
  return std::nullopt;
}

double left_in_system() {
  return 1024 * (number_in("/proc/meminfo", "MemAvailable:").value_or(kUnlimited) +
                 number_in("/proc/meminfo", "SwapFree:").value_or(0));
}

double left_under(decltype(RLIMIT_AS) resource, const char* usage) {
  rlimit limit;
  if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) return kUnlimited;
  return static_cast<double>(limit.rlim_cur) -
         1024 * number_in("/proc/self/status", usage).value_or(0);
}

// Under the limit of this process's control group, and of each group above it. Cached files do not
// count as used, since they give way.
double left_in_groups(const std::string& controller, const std::string& root, const char* limit,
                      const char* usage) {
  double left = kUnlimited;
  std::ifstream groups("/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    const auto found = line.find(":" + controller + ":/");
    if (found == std::string::npos) continue;
    std::string folder = root + line.substr(found + controller.size() + 2);
    for (; folder.size() >= root.size(); folder.erase(folder.rfind('/'))) {
      left = std::min(left, number_in(folder + limit).value_or(kUnlimited) -
                                number_in(folder + "/memory.stat", usage).value_or(0));
    }
  }
  return left;
}

#endif

}  // namespace

double available_memory() {
#if defined(__linux__)
  return std::max(0.0, std::min({left_in_system(), left_under(RLIMIT_AS, "VmSize:"),
                                 left_under(RLIMIT_DATA, "VmData:"),
                                 left_in_groups("", "/sys/fs/cgroup", "/memory.max", "anon "),
                                 left_in_groups("memory", "/sys/fs/cgroup/memory",
                                                "/memory.limit_in_bytes", "total_rss ")}));
#elif defined(_SC_PHYS_PAGES)
  return static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
#else
  return kUnlimited;
#endif
}

void require_available(double bytes, const std::string& purpose) {
  if (const double available = available_memory(); bytes > available) {
    throw OutOfMemory(joined("about ", in_units(bytes), " of memory is needed, but ",
                             in_units(available), " is available, for ", purpose));
  }
}

}  // namespace robustmc::detail
