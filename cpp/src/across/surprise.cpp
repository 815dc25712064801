#include "across/surprise.hpp"

#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct SurpriseTuning {
  // A surprising sample's squared misses are this many times what is usual there. Frames of a heart
  // reach 6, and one that turns by three degrees for half of its lines has 16 or more.
  Tunable<double> ratio{"across.surprise_ratio", 9};
} surprise_tuning;

// No feature counts for more than this many usual ones, so that a few cannot convict a sample.
constexpr double kLargestVote = 100;

// For each sample, the mean of its misses over their features' medians; NaN if it has none.
Reals mean_votes(const Mat<float>& misses) {
  Reals votes = Reals::Zero(misses.rows()), counts = votes;
  std::vector<double> values;
  for (const auto of_feature : misses.colwise()) {
    values.clear();
    std::copy_if(of_feature.begin(), of_feature.end(), std::back_inserter(values),
                 [](float miss) { return !std::isnan(miss); });
    const double usual = length(values) >= 3 ? median(values) : 0;
    for (Index j = 0; usual > 0 && j < votes.size(); ++j) {
      if (std::isnan(of_feature[j])) continue;
      votes[j] += std::min(kLargestVote, of_feature[j] / usual);
      counts[j] += 1;
    }
  }
  return votes / counts;
}

}  // namespace

// What is usual goes by the median, and half by the calmer of a sample's two neighbours: the
// arrival of a contrast agent makes several frames in a row hard to predict.
Flags surprising_samples(const Mat<float>& misses) {
  const Reals votes = mean_votes(misses);
  Flags flagged = Flags::Zero(votes.size());
  Indices rest;
  for (Index j = 0; j < votes.size(); ++j) {
    if (!std::isnan(votes[j])) rest.push_back(j);
  }
  if (rest.empty()) return flagged;
  const double typical = median(to_vector(Reals(votes(rest))));
  for (Index p = 0; p < length(rest) && length(rest) > 1;) {
    const double before = p > 0 ? votes[rest[p - 1]] : kInfinity;
    const double after = p + 1 < length(rest) ? votes[rest[p + 1]] : kInfinity;
    const double usual = std::sqrt(typical * std::max(typical, std::min(before, after)));
    if (votes[rest[p]] > surprise_tuning.ratio * usual) {
      flagged[rest[p]] = true;
      rest.erase(rest.begin() + p);
      p = std::max<Index>(0, p - 1);  // which has a new neighbour
    } else {
      ++p;
    }
  }
  return flagged;
}

}  // namespace robustmc::detail
