// Tells the numbers of a filling from its categories.
//
// The subspace, the mixtures and the covariance model the numbers alone. The predictors of mixed
// tables see a sample as one float for each feature: a standardised number, the place of a
// category's level, or NaN.
#pragma once

#include "predictors/scale.hpp"
#include "predictors/training_sample.hpp"

namespace robustmc::detail {

/// A view of a filling that has its schema.
class Kinds {
 public:
  template <class S>
  explicit Kinds(const Filling<S>& filling)
      : schema_(&filling.schema), deviation_(&filling.deviation) {}

  Index features() const { return length(*deviation_); }
  bool has_categories() const { return !schema_->level_codes.empty(); }
  Index all_levels() const { return length(schema_->level_codes); }
  /// Where the levels of a category begin among those of all.
  Index first_level(Index i) const { return schema_->level_starts[i]; }
  /// 0 for a number.
  Index levels(Index i) const { return has_categories() ? first_level(i + 1) - first_level(i) : 0; }
  bool is_category(Index i) const { return levels(i) > 0; }
  bool is_ordered(Index i) const { return schema_->is_ordered[i]; }
  bool is_varying_number(Index i) const { return (*deviation_)[i] > 0; }
  bool varies(Index i) const { return is_varying_number(i) || levels(i) > 1; }

  Eigen::Map<const Reals> shares(Index i) const {
    return {&schema_->level_shares[first_level(i)], levels(i)};
  }
  double code(Index i, Index level) const { return schema_->level_codes[first_level(i) + level]; }
  /// NaN for a gap, and for a code that the filling has never seen.
  float level_of(Index i, double code) const {
    const double *first = &schema_->level_codes[first_level(i)], *last = first + levels(i);
    const double* found = std::lower_bound(first, last, code);
    return static_cast<float>(found < last && *found == code ? static_cast<double>(found - first)
                                                             : kNaN);
  }

 private:
  const Schema* schema_;
  const std::vector<double>* deviation_;
};

/// The features that are no categories, numbered among themselves.
struct Numbers {
  explicit Numbers(const Kinds& kinds) : place_of(kinds.features(), -1) {
    for (Index i = 0; i < kinds.features(); ++i) {
      if (kinds.is_category(i)) continue;
      place_of[i] = size();
      features.push_back(i);
    }
  }
  Index size() const { return length(features); }

  Indices features;
  Indices place_of;  ///< -1 for a category.
};

/// The scale of a number in a mixed sample.
template <class S>
Scale standard_scale(const Filling<S>& filling, Index i) {
  const double mean = real(filling.mean[i]), deviation = filling.deviation[i];
  return Scale(mean, deviation > 0 ? deviation : 1 + std::abs(mean));
}

/// A number on that scale. One further out than this says no more, and would swamp the others.
template <class S>
float mixed_value(const Filling<S>& filling, Index i, double x) {
  constexpr double kFurthest = 30;
  if (!(filling.deviation[i] > 0)) return static_cast<float>(kNaN);
  return static_cast<float>(
      std::clamp(standard_scale(filling, i).forward(x), -kFurthest, kFurthest));
}

/// These columns of a training sample, as mixed samples.
template <class S>
Mat<float> mixed_columns(const Filling<S>& filling, const TrainingSample<S>& sample,
                         const Indices& columns) {
  const Kinds kinds(filling);
  Mat<float> mixed = Mat<float>::Constant(sample.rows, length(columns), static_cast<float>(kNaN));
  for (Index j = 0; j < length(columns); ++j) {
    for (Index p = sample.starts[columns[j]]; p < sample.starts[columns[j] + 1]; ++p) {
      const Index i = sample.features[p];
      const double x = real(sample.values[p]);
      mixed(i, j) = kinds.is_category(i) ? static_cast<float>(x) : mixed_value(filling, i, x);
    }
  }
  return mixed;
}

/// One column for each record. With fewer records than this, it is empty: nothing can be learnt.
template <class S>
Mat<float> mixed_records(const Filling<S>& filling, const TrainingSample<S>& sample) {
  constexpr Index kLeastRecords = 6;
  if (!Kinds(filling).has_categories() || sample.records.size() < kLeastRecords) return {};
  Indices columns;
  for (const Indices& copies : sample.records.members) columns.push_back(copies[0]);
  return mixed_columns(filling, sample, columns);
}

/// Whether `starts` divides `total` places among so many owners.
template <class Integer>
bool are_starts(const std::vector<Integer>& starts, Index owners, Index total) {
  return length(starts) == owners + 1 && starts[0] == 0 && starts.back() == total &&
         std::is_sorted(starts.begin(), starts.end());
}

}  // namespace robustmc::detail
