// The limits that Linux's control groups, of either version, put on this process.
#pragma once

#include <optional>
#include <string>

namespace robustmc::detail {

/// The number after `key` on the first line of the file that begins with it.
std::optional<double> number_in(const std::string& path, const std::string& key = "");

/// Each is infinite where there is no limit. `root` is the folder that holds proc/ and sys/.
double memory_left_in_groups(const std::string& root = "");
double processors_in_groups(const std::string& root = "");

}  // namespace robustmc::detail
