#include "stream/variables.hpp"

#include <map>

#include "linalg/statistics.hpp"
#include "predictors/predictor.hpp"
#include "runtime/errors.hpp"

namespace robustmc::detail::stream {
namespace {

// So many of a category's levels get an indicator, and can be its fills.
constexpr Index kMostIndicators = 16;
// A value counts as at most so many units from its centre, so that sums of squares stay finite.
constexpr double kFurthestVariable = 1e12;

std::vector<double> commonest(const std::vector<double>& codes) {
  std::map<double, double> counts;
  for (const double code : codes) counts[code] += 1;
  std::vector<double> levels;
  for (const auto& [code, count] : counts) levels.push_back(code);
  std::stable_sort(levels.begin(), levels.end(),
                   [&](double a, double b) { return counts[a] > counts[b]; });
  levels.resize(std::min(length(levels), kMostIndicators));
  return levels;
}

// The median deviation, or the mean one if most values tie, or else the size of a constant.
double unit_of(const std::vector<double>& values, double center) {
  const Reals deviations = (as_eigen(values).array() - center).abs();
  for (const double unit :
       {median(to_vector(deviations)) / kNormalMad, deviations.mean(), std::abs(center)}) {
    if (unit > 0 && unit < kInfinity) return unit;
  }
  return 1;
}

}  // namespace

Variables::Variables(const Mat<double>& history, const RecoverOptions& options)
    : categories_(sorted_set(options.categorical)) {
  const Index m = history.rows() - length(categories_);
  for (Reals* own : {&centers, &units, &least_, &most_}) own->resize(m);
  for (Index i = 0; i < history.rows(); ++i) {
    std::vector<double> seen;
    for (const double x : history.row(i)) {
      if (!std::isnan(x)) seen.push_back(x);
    }
    if (seen.empty()) refuse("feature ", i, " has no value in the history");
    if (std::binary_search(categories_.begin(), categories_.end(), i)) {
      for (const double code : commonest(seen)) codes_.push_back(code);
      level_starts_.push_back(length(codes_));
      continue;
    }
    const Index k = n_numbers();
    numbers.push_back(i);
    units[k] = unit_of(seen, centers[k] = median(seen));
    least_[k] = bound_of(options.min_value, i);
    most_[k] = bound_of(options.max_value, i);
    is_never_negative_.push_back(as_eigen(seen).minCoeff() >= 0 && std::isnan(least_[k]) &&
                                 !(most_[k] < 0));
  }
}

void Variables::check(const double* sample, Index number) const {
  for (Index i = 0; i < features(); ++i) {
    if (std::isinf(sample[i])) refuse("feature ", i, " of sample ", number, " is infinite");
  }
  for (const Index i : categories_) {
    if (std::abs(sample[i] - std::round(sample[i])) > 0)
      refuse("feature ", i, " is a category, but sample ", number, " has the code ", sample[i]);
  }
}

Reals Variables::of(const double* sample) const {
  Reals x(size());
  for (Index k = 0; k < n_numbers(); ++k)
    x[k] = std::clamp((sample[numbers[k]] - centers[k]) / units[k], -kFurthestVariable,
                      kFurthestVariable);
  for (Index c = 0; c < length(categories_); ++c) {
    const double code = sample[categories_[c]];
    for (Index level = level_starts_[c]; level < level_starts_[c + 1]; ++level)
      x[n_numbers() + level] = std::isnan(code) ? kNaN : code == codes_[level];
  }
  return x;
}

void Variables::note_signs(const Reals& x) {
  for (Index k = 0; k < n_numbers(); ++k) is_never_negative_[k] &= !(x[k] < -centers[k] / units[k]);
}

double Variables::value(Index k, double variable) const {
  const double least = is_never_negative_[k] ? 0 : least_[k];
  return std::fmin(std::fmax(centers[k] + units[k] * variable, least), most_[k]);
}

void Variables::fill_levels(const Reals& means, double* sample) const {
  for (Index c = 0; c < length(categories_); ++c) {
    if (!std::isnan(sample[categories_[c]])) continue;
    Index likeliest = 0;
    means.segment(n_numbers() + level_starts_[c], level_starts_[c + 1] - level_starts_[c])
        .maxCoeff(&likeliest);
    sample[categories_[c]] = codes_[level_starts_[c] + likeliest];
  }
}

void Variables::archive(const Archive& own) {
  own("numbers", numbers);
  own("categories", categories_);
  own("level_starts", level_starts_);
  own.finite("codes", codes_);
  own("is_never_negative", is_never_negative_);
  archive_array(own, "centers", centers, n_numbers());
  archive_array(own, "units", units, n_numbers());
  archive_array(own, "least", least_, n_numbers());
  archive_array(own, "most", most_, n_numbers());
  Indices all = numbers;
  all.insert(all.end(), categories_.begin(), categories_.end());
  own.require(n_numbers() > 0 && sorted_set(all) == consecutive(features()) &&
              length(is_never_negative_) == n_numbers() &&
              are_starts(level_starts_, length(categories_), length(codes_)) &&
              level_starts_ == sorted_set(level_starts_) && centers.allFinite() &&
              (units > 0).all());
}

}  // namespace robustmc::detail::stream
