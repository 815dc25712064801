#include "impute/calibration.hpp"

namespace robustmc::detail {
namespace {

// A table of this many probabilities resolves an interval of 99.8%.
constexpr Index kMostQuantiles = 1024;
// In a blend, the pooled table counts for this many entries of a feature's own.
constexpr double kPooledEntries = 40;
// How far the features differ is judged by their shares of cells in tails of this size.
constexpr double kCalibratedTail = 0.1;
// Enough to tell probabilities apart to rounding.
constexpr int kProbabilityHalvings = 53;

// Entry p stands at the share (p + 1) / (count + 1), with straight lines between, to 0 and to 1.
double empirical_cdf(const Calibration::Table& table, double probability) {
  const Index above = std::upper_bound(table.begin(), table.end(), probability) - table.begin();
  const double low = above > 0 ? table[above - 1] : 0,
               high = above < table.size() ? table[above] : 1;
  return (static_cast<double>(above) + (high > low ? (probability - low) / (high - low) : 1)) /
         static_cast<double>(table.size() + 1);
}

// Evenly spaced ones, which number this share of them.
std::vector<double> calibration_table(std::vector<double> probabilities, double share) {
  std::sort(probabilities.begin(), probabilities.end());
  const Index n = length(probabilities),
              count = std::min<Index>(std::llround(share * static_cast<double>(n)), kMostQuantiles);
  std::vector<double> table(count);
  for (Index p = 0; p < count; ++p) table[p] = probabilities[(p + 1) * (n + 1) / (count + 1) - 1];
  return table;
}

}  // namespace

double pooled_worth(const Reals& values, const std::vector<Indices>& cells, double dependence) {
  double n = 0, features = 0, squared_sizes = 0, sum = 0, of_means = 0, within = 0;
  for (const Indices& of_feature : cells) {
    if (of_feature.empty()) continue;
    const Reals own = values(of_feature);
    const auto size = static_cast<double>(own.size());
    n += size;
    features += 1;
    squared_sizes += square(size);
    sum += own.sum();
    of_means += size * square(own.mean());
    within += (own - own.mean()).square().sum();
  }
  within *= dependence / (n - features);
  const double between =
      (of_means - square(sum) / n - (features - 1) * within) / (n - squared_sizes / n);
  return features > 1 && between > 0 ? std::clamp(within / between, 1.0, n) : std::max(1.0, n);
}

// A feature's table counts by its length, so it is thinned as far as the features are alike. With
// its 20 cells in full, a channel of a spectrum whose cells were easy by chance would cover 80%.
CalibrationTables calibration_tables(const Reals& transforms, const std::vector<Indices>& cells,
                                     double dependence) {
  Indices all;
  for (const Indices& of_feature : cells)
    all.insert(all.end(), of_feature.begin(), of_feature.end());
  CalibrationTables tables{
      calibration_table(to_vector(Reals(transforms(all))), 1 / dependence), {0}, {}};
  double share = 1 / dependence;
  if (!tables.pooled.empty()) {
    const auto tail =
        static_cast<Index>(kCalibratedTail * static_cast<double>(tables.pooled.size()));
    const double low =
        pooled_worth((transforms < tables.pooled[tail]).cast<double>(), cells, dependence);
    const double high =
        pooled_worth((transforms > tables.pooled.rbegin()[tail]).cast<double>(), cells, dependence);
    share = std::min(share, kPooledEntries * (1 / low + 1 / high) / 2);
  }
  for (const Indices& of_feature : cells) {
    for (const double value : calibration_table(to_vector(Reals(transforms(of_feature))), share))
      tables.values.push_back(value);
    tables.starts.push_back(length(tables.values));
  }
  return tables;
}

void CalibrationTables::archive(const Archive& own, Index features) {
  own("pooled", pooled);
  own("starts", starts);
  own("values", values);
  own.require(features == 0 || are_starts(starts, features, length(values)));
}

double Calibration::share_below(double probability) const {
  const auto cells = static_cast<double>(of_feature_.size());
  return (cells * empirical_cdf(of_feature_, probability) +
          kPooledEntries * empirical_cdf(pooled_, probability)) /
         (cells + kPooledEntries);
}

double Calibration::probability_for(double share) const {
  double low = 0, high = 1;
  for (int step = 0; step < kProbabilityHalvings; ++step) {
    const double middle = (low + high) / 2;
    (share_below(middle) < share ? low : high) = middle;
  }
  return std::clamp(high, kEpsilon, 1 - kEpsilon);
}

}  // namespace robustmc::detail
