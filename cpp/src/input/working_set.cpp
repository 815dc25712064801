#include "input/working_set.hpp"

#include <iterator>

#include "input/copies.hpp"
#include "input/observers.hpp"

namespace robustmc::detail {
namespace {

// Enough columns to learn roughly what share of the entries is observed.
constexpr Index kProbeColumns = 32;
// A feature is rare if it has less than this share of the coverage; chance alone seldom does that.
constexpr double kRareShare = 0.25;
// Past this share of the matrix a working set saves too little to be worth leaving anything out.
constexpr double kWholeMatrixShare = 0.75;
// Scales stay within this factor of 1, so that they and their inverses are normal numbers.
constexpr double kLargestScale = 0x1p1020;
// A feature's spread counts as at least this share of its median: half the digits of a solve.
constexpr double kLeastSpreadPerMean = 1e-6;
// Salts stay below this, so that a message carries them exactly.
constexpr Index kSalts = Index{1} << 52;

}  // namespace

template <class S>
WorkingSet<S>::WorkingSet(WholeMatrix<S>& matrix, bool affine)
    : matrix_(matrix),
      affine_(affine),
      order_(matrix.cols, matrix.context.random),
      n_drawn_(std::min(kProbeColumns, matrix.cols)),
      exhausted_(matrix.rows),
      n_shown_(matrix.n_features()) {
  for (Index i = 0; i < matrix.rows; ++i) exhausted_[i] = std::isnan(matrix.feature_scale[i]);
  matrix.expect(order_);
  draw();
}

template <class S>
bool WorkingSet<S>::cover(double coverage) {
  const Index n = matrix_.cols, before = columns_->size();
  // With next to nothing observed so far, seeking out columns does better than drawing blindly.
  const double share = std::max(observed_share_, 1 / static_cast<double>(matrix_.rows));
  const double wanted = std::ceil(coverage / share);
  const bool whole = wanted > kWholeMatrixShare * static_cast<double>(n);
  if (const Index count = whole ? n : static_cast<Index>(wanted); count > n_drawn_) {
    n_drawn_ = count;
    draw();
  }
  if (!is_whole() && seek_rare_features(kRareShare * coverage)) draw();
  const bool grew = columns_->size() > before;
  if (grew && skips_copies_) skip_copies();
  return grew;
}

template <class S>
void WorkingSet<S>::skip_copies() {
  skips_copies_ = true;
  const Indices places = find_copies(*columns_);
  if (places.empty()) return;
  const Indices columns = held();
  for (const Index place : places) copies_.push_back(columns[place]);
  copies_ = sorted_set(std::move(copies_));
  draw();
}

template <class S>
void WorkingSet<S>::set_feature_scale(Reals scale) {
  matrix_.feature_scale = std::move(scale);
  draw();
}

template <class S>
void WorkingSet<S>::set_sieve(Sieve<S> sieve) {
  matrix_.sieve = std::move(sieve);
  draw();
}

template <class S>
Units<S> WorkingSet<S>::choose_units(bool scale) {
  const Index m = matrix_.rows, centers = affine_ ? 1 : 0;
  const double common = common_scale(log_sizes_), score_unit = scale ? 1 : 1 / common;
  if (common != 1) set_feature_scale(matrix_.feature_scale * common);
  if (!(affine_ || scale)) return {score_unit, TallMatrix<S>(Mat<S>::Zero(m, centers))};

  FeatureStatistics<S> features = feature_statistics(*columns_, matrix_.epsilon, scale);
  if (scale) {
    // Rounding is relative to a whole sample. A mean of 1e12 spreads would make it as large as the
    // other features, which would then pass for exact.
    const Reals spread = features.spread.max(kLeastSpreadPerMean * features.median.array().abs());
    const Reals scales = (common / spread).max(1 / kLargestScale).min(kLargestScale);
    set_feature_scale(matrix_.feature_scale.isNaN().select(kNaN, scales));
    features.median.array() *= scales / common;
  }
  return {score_unit, TallMatrix<S>(features.median.leftCols(centers))};
}

template <class S>
Indices WorkingSet<S>::first_columns(Index count) {
  if (count == matrix_.cols) return consecutive(count);
  for (Index drawn = kStepsPerCheckpoint; drawn < count; drawn += kStepsPerCheckpoint) {
    matrix_.context.pool.checkpoint();
    order_.draw(drawn);
  }
  return sorted_set(order_.first(count));
}

template <class S>
Indices WorkingSet<S>::numbers(Index count, bool with_sought) {
  const Indices drawn = first_columns(count);
  if (!with_sought) return drawn;
  Indices chosen;
  std::set_union(drawn.begin(), drawn.end(), sought_.begin(), sought_.end(),
                 std::back_inserter(chosen));
  return chosen;
}

template <class S>
Indices WorkingSet<S>::held() {
  const Indices drawn = numbers(n_drawn_, true);
  Indices chosen;
  std::set_difference(drawn.begin(), drawn.end(), copies_.begin(), copies_.end(),
                      std::back_inserter(chosen));
  return chosen;
}

template <class S>
void WorkingSet<S>::draw() {
  Indices chosen = held();
  columns_.reset();  // first, so that two sets are never held at once
  columns_.emplace(matrix_.choose(std::move(chosen)));

  const Index m = matrix_.rows, counted = m, observing = m + 1;  // two more entries count columns
  const Reals zero = Reals::Zero(m + 2);
  log_sizes_.resize(columns_->size());
  const Reals sums = columns_->sum(zero, [&](Reals& sum, const Block<S>& block, Index first, int) {
    log_sizes_.segment(first, block.cols) = block.energy.log2() / 2 + block.gain.log2();
    for (Index j = 0; j < block.cols; ++j) {
      if (block.column(j).observed() == 0) continue;
      sum[observing] += 1;
      if (!affine_ && block.energy[j] == 0) continue;
      block.count_observed(j, sum.head(m));
      sum[counted] += 1;
    }
  });
  counts_ = sums.head(m);
  blank_ = sums[observing] == 0;
  if (sums[counted] > 0)
    observed_share_ = counts_.sum() / static_cast<double>(n_shown_) / sums[counted];
}

template <class S>
bool WorkingSet<S>::seek_rare_features(double wanted) {
  ObserverPass<S> pass;
  for (Index i = 0; i < counts_.size(); ++i) {
    if (counts_[i] < wanted && !exhausted_[i]) pass.features.push_back(i);
  }
  if (pass.features.empty()) return false;
  pass.wanted = static_cast<Index>(std::ceil(wanted));
  pass.salt = matrix_.context.random.below(kSalts);
  pass.zeros_count = affine_;
  const std::vector<Indices> found_for = matrix_.run(pass);

  const Index before = length(sought_);
  for (Index p = 0; p < length(found_for); ++p) {
    const Indices& found = found_for[p];
    exhausted_[pass.features[p]] = length(found) < pass.wanted;
    sought_.insert(sought_.end(), found.begin(), found.end());
  }
  sought_ = sorted_set(std::move(sought_));
  return length(sought_) > before;
}

#define INSTANTIATE(S) template class WorkingSet<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
