// The model of a sparse, noisy matrix, which fills its gaps and judges its samples by itself.
#pragma once

#include "bayes/census.hpp"
#include "bayes/factorization.hpp"
#include "bayes/raters.hpp"

namespace robustmc::detail {

/// A matrix is sparse with less than this share of its cells observed. A scatter matrix over its
/// features then has too few pairs to go by.
constexpr double kSparseShare = 0.2;

/// How far held-out entries lay from their forecasts, in the forecasts' own deviations.
struct ErrorLaw {
  /// At evenly spaced normal deviates about 0.
  std::vector<double> quantiles;

  static ErrorLaw of(std::vector<double> errors);
  /// The quantile at the probability that a standard normal variable has below `deviate`.
  double at(double deviate) const;
};

/// The values that each feature can take, in working units. A feature has those of the shared
/// scale, unless its own entries are enough to show that it has fewer.
struct Supports {
  std::vector<double> lower, upper;  ///< They may be infinite.
  std::vector<std::uint8_t> is_whole, is_two_valued;

  Supports() = default;
  /// Ratings all have the range of their marks.
  Supports(const Census& census, bool are_ratings);
};

struct SparseModel {
  Factorization factorization;
  RaterModel raters;
  Supports supports;
  ErrorLaw errors;
  double deviation = 1;  ///< Census::deviation_within: the unit of the validation.
  /// Times a sample's weights, this gives its coefficients on the scoring subspace.
  Matrix<double> to_scoring;

  bool is_fitted() const { return factorization.is_fitted(); }
  void archive(const Archive& own, Index features, Index rank);
};

/// What the model finds in each sample.
struct SampleFindings {
  enum Row : Index {
    kCount,     ///< Of its entries.
    kDistance,  ///< Sample::distance
    kEvidence,  ///< RaterEvidence::log_ratio
    kCampaign,  ///< The one that it likely belongs to if it is false, or -1.
    kTerms      ///< And on: the posterior mean of its terms.
  };
  Matrix<double> table;  ///< A column for each sample.
};

struct FindingsPass {
  static constexpr PassKind kKind = PassKind::findings;
  Factorization factorization;
  RaterModel raters;

  auto fields() { return std::tie(factorization, raters); }
  bool fits(Index rows) const { return factorization.is_sound(rows) && raters.is_sound(rows); }
  SampleFindings map(Context& context, const ColumnSet<double>& columns) const;
  static Message encode(const SampleFindings& found, Index first) {
    return pack(first, found.table);
  }
  SampleFindings merge(const Answers<double>& answers) const;
};

}  // namespace robustmc::detail
