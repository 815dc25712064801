// The predictors of a gap that a Filling averages, in working units.
#pragma once

#include "impute/beam_search.hpp"
#include "impute/subspace_fill.hpp"

namespace robustmc::detail {

/// Their places in Filling::weights. The levels of the plain trees follow, then of the warped ones.
enum Predictor : Index { kMean, kMedian, kJudge, kFill, kShrunk, kEven, kFirstLevel };

inline Index count_predictors(const Mixtures& mixtures) {
  return kFirstLevel + 2 * mixtures.levels;
}

/// The levels of each scale down to the last that has any weight.
std::array<Index, 2> used_depths(const std::vector<double>& weights, Index levels);

enum class Scale { working, standard, warped };

/// What one predictor expects of a gap, on its own scale.
struct Forecast {
  double weight;
  Moments moments;
  Scale scale;
};

/// Evaluates those that have any weight. It holds scratch memory: use one for each thread.
template <class S>
class Predictors {
 public:
  /// The model must outlive it. Where its filling is not learnt, one subspace is the only
  /// predictor. The mixtures take their shared coefficients from `coordinates`, or else from that
  /// subspace.
  explicit Predictors(const Model<S>& model, const Factors<S>* coordinates = nullptr);

  /// `forecast` and `draw` need `with_spread`.
  void read(const Block<S>& block, bool with_spread);
  /// Turns to column j of that block. The other arguments are as for BeamSearch::predict.
  void open(Index j, Index left_out = -1, const Flags* wanted = nullptr);

  /// One predictor's estimate of a gap of that column, and their average.
  S mean(Index predictor, Index i) const;
  S average(Index i) const;
  /// The estimate of the fullest subspace, which an observed entry has too.
  S of_subspace(Index i) const { return subspace(kFill).mean(i, column_); }
  /// Of every predictor, whatever its weight; only for real numbers.
  Forecast forecast(Index predictor, Index i) const;
  SubspaceFill<S>& judge() { return *subspaces_[0]; }

  /// Draws all the gaps of the column together, into `out`. `number` picks the model of this draw,
  /// and must be the same for every column of it.
  void draw(std::uint64_t number, Random& random, S* out);

 private:
  const SubspaceFill<S>& subspace(Index predictor) const {
    const auto& own = subspaces_[predictor - kJudge];
    return own ? *own : *subspaces_[0];
  }

  const Filling<S>* filling_;
  std::vector<double> weights_;
  std::array<std::optional<SubspaceFill<S>>, kFirstLevel - kJudge> subspaces_;
  std::optional<SubspaceFill<S>> coordinates_;
  std::optional<BeamSearch> search_;
  const Block<S>* block_ = nullptr;
  bool with_spread_ = false;
  Index column_ = 0;
  std::vector<double> variables_;
};

/// Writes column j's features, with NaN in the gaps, and then `shared` of its coefficients.
template <class S>
void read_variables(const Block<S>& block, Index j, const SubspaceFill<S>& fill, Index shared,
                    double* out);

}  // namespace robustmc::detail
