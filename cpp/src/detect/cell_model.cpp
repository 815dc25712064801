#include "detect/cell_model.hpp"

#include "fit/rank.hpp"
#include "fit/sweep.hpp"
#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

struct CellModelTuning {
  // A feature's noise is at least this much of the usual unexplained share of its variance.
  // Case: the exceptions to nearly exact relations in published tables.
  Tunable<double> doubt{"cell_model.doubt", 1};

  // Wider tables, such as images and spectra, have linear relations and get no scales.
  // Case for the scales: a slipped decimal point among log-normal features.
  Tunable<Index> most_scaled_features{"cell_model.most_scaled_features", 256};
  // A feature may get a scale if it is not negative at this quantile, which a few bad cells leave.
  Tunable<double> sign_quantile{"cell_model.sign_quantile", 0.04};
  // The power is the highest at which the upper decile is at most this many times as far from the
  // median as the lower one. A lower power than is needed hides values that are too high.
  Tunable<double> most_skew{"cell_model.most_skew", 1.3};
  // Where more than this share is zero, the lower decile of the rest is added first.
  // Case: mistakes of typing in tables with zeros.
  Tunable<double> zero_share{"cell_model.zero_share", 0.01};
  // The tangent takes over at this share of the lowest usual value: past a slipped decimal point.
  Tunable<double> floor_share{"cell_model.floor_share", 0.05};
  Tunable<int> sweeps{"cell_model.sweeps", 8};
  // Scales are compared under a Student t law with these degrees of freedom.
  // Case: sums of skewed amounts, whose linear relations a scale would bend.
  Tunable<double> comparison_dof{"cell_model.comparison_dof", 4};

  // Limits start from this quantile of the deviations on a side, which a tenth of bad cells leave.
  Tunable<double> usual_quantile{"cell_model.usual_quantile", 0.85};
  // Few bad cells lie inside the range of the good values, so there a higher one shows a long tail.
  // Case: published tables lose a third more cells without it.
  Tunable<double> tail_quantile{"cell_model.tail_quantile", 0.95};
  // So many cells are bad, or seem so, in tables as they are published. Of any more, each feature
  // may lose this many times its share. Case: a twentieth of the cells bad, which widen the limits.
  Tunable<double> ordinary_share{"cell_model.ordinary_share", 0.005};
  Tunable<double> quota{"cell_model.quota", 1.5};
  // A side with fewer cells goes by both.
  Tunable<Index> least_cells{"cell_model.least_cells", 10};
  // A column whose median cell is this many deviations off is corrupt, and sets no limit.
  // Case: bad cells in a table of which a quarter is corrupt.
  Tunable<double> corrupt_deviation{"cell_model.corrupt_deviation", 2.5};
} cell_tuning;

// It learns from at most so many columns and entries; without refitting, from a quarter of them.
constexpr Index kMostCellColumns = 3072, kMostCellEntries = 1 << 18, kLeastCellColumns = 128;
constexpr double kDecile = 0.1, kPowerStep = 0.25;
// A value further out on its scale takes no part in the fit, so that its square is safe.
constexpr double kFurthestScaled = 1e30;

std::vector<double> sorted_values(const Mat<double>& values, Index i) {
  std::vector<double> seen;
  for (const double x : values.row(i)) {
    if (!std::isnan(x)) seen.push_back(x);
  }
  std::sort(seen.begin(), seen.end());
  return seen;
}

CellScale scale_for(std::vector<double> values) {
  if (length(values) < cell_tuning.least_cells || quantile(values, cell_tuning.sign_quantile) < 0)
    return {};
  const auto zeros = std::equal_range(values.begin(), values.end(), 0.0);
  const bool has_zeros = static_cast<double>(zeros.second - zeros.first) >
                         cell_tuning.zero_share * static_cast<double>(values.size());
  const double middle = median(values);
  values.erase(values.begin(), zeros.second);
  if (length(values) < cell_tuning.least_cells) return {};
  const double low = quantile(values, kDecile), center = median(values),
               high = quantile(values, 1 - kDecile);
  if (!(low < center && center < high)) return {};
  const double shift = has_zeros ? low : 0;
  CellScale scale{
      1, shift, middle,
      std::max(shift, cell_tuning.floor_share * quantile(values, cell_tuning.sign_quantile))};
  while (scale.power > 0 &&
         scale.forward(high) - scale.forward(center) >
             cell_tuning.most_skew * (scale.forward(center) - scale.forward(low)))
    scale.power -= kPowerStep;
  return scale;
}

// What a rule says of each cell of some columns.
struct Verdicts {
  Mat<double> deviations, residuals;  // the second on the cell's scale; both NaN in the gaps
  Eigen::ArrayXX<bool> bad;
};

// Columns in working units, held as one matrix.
class CellTable {
 public:
  CellTable(Context& context, Mat<double> values, double false_alarm)
      : context_(context),
        values_(std::move(values)),
        shown_(values_.array().isNaN().rowwise().all().select(kNaN, Reals::Ones(values_.rows()))),
        false_alarm_(false_alarm) {}

  const Mat<double>& values() const { return values_; }

  // Gives the model these scales with their limits, and its recurring values.
  Verdicts set_limits(std::vector<CellScale> scales, CellModel& model) const {
    model = {{}, model.law, {}, {}};
    store(scales, model);
    const Verdicts unguarded = judged(model);
    // NaN in the columns that are corrupt.
    Mat<double> deviations = unguarded.deviations;
    for (auto column : deviations.colwise()) {
      const Reals sizes = column.array().abs();
      const double far = cell_tuning.corrupt_deviation;
      if ((sizes > far).count() > (sizes <= far).count()) column.setConstant(kNaN);
    }
    Verdicts verdicts = unguarded;
    for (Index i = 0; i < values_.rows(); ++i) fit_limits(i, deviations, verdicts, scales[i]);
    spare_recurring(verdicts, model);

    const auto observed = (!values_.array().isNaN()).rowwise().count().cast<double>().eval();
    const double excess =
        static_cast<double>(verdicts.bad.count()) / observed.sum() - cell_tuning.ordinary_share;
    if (excess > 0) {
      verdicts.bad = unguarded.bad;
      for (Index i = 0; i < values_.rows(); ++i) {
        lower_limits(unguarded.bad.row(i).select(deviations.row(i).array().abs(), kNaN),
                     static_cast<Index>(cell_tuning.quota * excess * observed[i]), scales[i]);
        lift_verdicts(i, scales[i], verdicts);
      }
      spare_recurring(verdicts, model);
    }
    store(scales, model);
    return verdicts;
  }

  // The law on these scales, from the cells that are not `bad`.
  Factors<double> refitted(const std::vector<CellScale>& scales, const Factors<double>& start,
                           const Eigen::ArrayXX<bool>& bad) const {
    const Mat<double> scaled =
        Mat<double>::NullaryExpr(values_.rows(), values_.cols(), [&](Index i, Index j) {
          const double z = scales[i].forward(values_(i, j));
          return bad(i, j) || std::abs(z) > kFurthestScaled ? kNaN : z;
        });
    const ColumnSet<double> columns = columns_of(scaled);
    const NoiseLimits limits =
        noise_limits(feature_statistics(columns, kEpsilon), std::sqrt(kEpsilon));
    RefineSettings settings;
    settings.max_iter = cell_tuning.sweeps;
    settings.limits = &limits;
    settings.nu =
        static_cast<double>((!scaled.array().isNaN()).count()) / static_cast<double>(scaled.cols());
    const Subspace<double> subspace =
        refine(context_, columns, Subspace<double>(start), settings).subspace;
    return doubting_law(subspace, typical_variance(columns, subspace));
  }

  // Less the log likelihood of each cell's prediction, as Student t in working units.
  double cost(const std::vector<CellScale>& scales, const Verdicts& verdicts) const {
    const double dof = cell_tuning.comparison_dof;
    double sum = 0;
    for (Index i = 0; i < values_.rows(); ++i) {
      const std::vector<double> sizes = sorted_values(verdicts.residuals.row(i).cwiseAbs(), 0);
      const double width = sizes.empty() ? 0 : median(sizes) / kNormalMad;
      for (Index j = 0; width > 0 && j < values_.cols(); ++j) {
        if (std::isnan(values_(i, j)) || verdicts.bad(i, j)) continue;
        sum += std::log(width / scales[i].slope(values_(i, j))) +
               (dof + 1) / 2 * std::log1p(square(verdicts.residuals(i, j) / width) / dof);
      }
    }
    return sum;
  }

 private:
  ColumnSet<double> columns_of(const Mat<double>& values) const {
    return {context_.pool,
            Reader<double>(column_major(values.data(), values.rows(), values.cols()), shown_),
            consecutive(values.cols())};
  }

  static void store(const std::vector<CellScale>& scales, CellModel& model) {
    model.scales = Matrix<double>(CellScale::kSize, length(scales));
    for (Index i = 0; i < length(scales); ++i) {
      const auto numbers = scales[i].numbers();
      std::copy(numbers.begin(), numbers.end(), &model.scales(0, i));
    }
  }

  Verdicts judged(const CellModel& model) const {
    const Mat<double> blank = Mat<double>::Constant(values_.rows(), values_.cols(), kNaN);
    Verdicts verdicts{blank, blank, Eigen::ArrayXX<bool>::Zero(values_.rows(), values_.cols())};
    const CellRule<double> rule = rule_of(model, 0);
    const Subspace<double> subspace(rule.law);
    columns_of(values_).for_each([&](const Block<double>& block, Index first, int) {
      CellJudge<double> judge(subspace, rule);
      for (Index j = 0; j < block.cols; ++j) {
        judge.open(block, j);
        for (Index place = 0; place < length(judge.rows()); ++place) {
          const Index i = judge.rows()[place];
          verdicts.deviations(i, first + j) = judge.deviation(place);
          verdicts.residuals(i, first + j) = judge.residual(place);
          verdicts.bad(i, first + j) = judge.is_bad(place);
        }
      }
    });
    return verdicts;
  }

  void fit_limits(Index i, const Mat<double>& deviations, Verdicts& verdicts,
                  CellScale& scale) const {
    // The limit on one side, from the cells whose values lie between two ends.
    const auto limit = [&](double side, double share, double low, double high) {
      std::vector<double> of_side, of_both;
      for (Index j = 0; j < values_.cols(); ++j) {
        const double x = values_(i, j), deviation = deviations(i, j);
        if (std::isnan(deviation) || x < low || x > high) continue;
        of_both.push_back(std::abs(deviation));
        if (side * deviation > 0) of_side.push_back(std::abs(deviation));
      }
      std::vector<double>& sizes = length(of_side) < cell_tuning.least_cells ? of_both : of_side;
      if (sizes.empty()) return 0.0;
      // No interpolation, or among few cells the worst would set its own limit.
      const auto usual =
          sizes.begin() + static_cast<Index>(share * static_cast<double>(sizes.size() - 1));
      std::nth_element(sizes.begin(), usual, sizes.end());
      return *usual * normal_upper_quantile(false_alarm_ / 2) /
             normal_upper_quantile((1 - share) / 2);
    };
    scale.low_limit = limit(-1, cell_tuning.usual_quantile, -kInfinity, kInfinity);
    scale.high_limit = limit(1, cell_tuning.usual_quantile, -kInfinity, kInfinity);
    lift_verdicts(i, scale, verdicts);
    const auto [low, high] = range_of_good(i, verdicts);
    scale.low_limit = std::max(scale.low_limit, limit(-1, cell_tuning.tail_quantile, low, high));
    scale.high_limit = std::max(scale.high_limit, limit(1, cell_tuning.tail_quantile, low, high));
    lift_verdicts(i, scale, verdicts);
  }

  // So that the `count` largest of these sizes of deviations lie beyond them.
  static void lower_limits(const Mat<double>& sizes, Index count, CellScale& scale) {
    const std::vector<double> sorted = sorted_values(sizes, 0);
    const double next = count < length(sorted) ? sorted.rbegin()[count] : 0;
    scale.low_limit = std::min(scale.low_limit, next);
    scale.high_limit = std::min(scale.high_limit, next);
  }

  std::pair<double, double> range_of_good(Index i, const Verdicts& verdicts) const {
    const auto row = values_.row(i).array();
    const auto is_good = !row.isNaN() && !verdicts.bad.row(i);
    return {is_good.select(row, kInfinity).minCoeff(), is_good.select(row, -kInfinity).maxCoeff()};
  }

  static void lift_verdicts(Index i, const CellScale& scale, Verdicts& verdicts) {
    const auto deviations = verdicts.deviations.row(i).array();
    verdicts.bad.row(i) =
        verdicts.bad.row(i) && (deviations < -scale.low_limit || deviations > scale.high_limit);
  }

  // Case: the rare levels of discrete features in published tables.
  void spare_recurring(Verdicts& verdicts, CellModel& model) const {
    model.values.clear();
    model.value_starts = {0};
    for (Index i = 0; i < values_.rows(); ++i) {
      for (const double value : recurring(i, verdicts)) model.values.push_back(value);
      model.value_starts.push_back(length(model.values));
    }
  }

  // The range of the good values grows over each recurring bad one that lies within its width. One
  // further out is a code, or the same mistake twice. The verdicts on the others are lifted.
  std::vector<double> recurring(Index i, Verdicts& verdicts) const {
    double low = 0, high = 0;
    std::tie(low, high) = range_of_good(i, verdicts);
    const std::vector<double> bad =
        sorted_values(verdicts.bad.row(i).select(values_.row(i).array(), kNaN), 0);
    std::vector<double> candidates, spared;
    for (Index p = 1; p < length(bad); ++p) {
      if (bad[p] == bad[p - 1] && (candidates.empty() || candidates.back() != bad[p]))
        candidates.push_back(bad[p]);
    }
    const auto distance = [&](double x) { return std::max({low - x, x - high, 0.0}); };
    std::stable_sort(candidates.begin(), candidates.end(),
                     [&](double a, double b) { return distance(a) < distance(b); });
    for (const double x : candidates) {
      if (high > low && distance(x) > high - low) continue;
      spared.push_back(x);
      std::tie(low, high) = std::pair{std::min(low, x), std::max(high, x)};
    }
    std::sort(spared.begin(), spared.end());
    for (Index j = 0; j < values_.cols(); ++j) {
      if (verdicts.bad(i, j))
        verdicts.bad(i, j) = !std::binary_search(spared.begin(), spared.end(), values_(i, j));
    }
    return spared;
  }

  Context& context_;
  Mat<double> values_;
  Reals shown_;  // the feature scale that hides those with no value
  double false_alarm_;
};

// Evenly spread ones among the columns. One that is too large to read plainly is left empty.
Mat<double> some_columns_of(const ColumnSet<double>& columns, Index most) {
  const Index stride = divide_up(columns.size(), most);
  Mat<double> values =
      Mat<double>::Constant(columns.rows(), divide_up(columns.size(), stride), kNaN);
  columns.for_each([&](const Block<double>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j) {
      if ((first + j) % stride != 0 || block.gain[j] != 1) continue;
      block.column(j).for_each_observed(
          [&](Index i, double x) { values(i, (first + j) / stride) = x; });
    }
  });
  return values;
}

}  // namespace

template <class S>
Factors<S> doubting_law(const Subspace<S>& subspace, double noise_variance) {
  const Mat<S> loadings = scaled_columns<S>(subspace.directions.columns, subspace.strength);
  const Reals variance = 1 + loadings.rowwise().squaredNorm().array();
  const Reals factors = (cell_tuning.doubt * variance.inverse().mean() * variance).max(1);
  const Subspace<S> wider = with_noise<S>(subspace, loadings, subspace.center.columns, factors);
  return wider.factors(noise_variance * factors[0] *
                       square(wider.row_factors()[0] / subspace.row_factors()[0]));
}

template <class S>
double typical_variance(const ColumnSet<S>& columns, const Subspace<S>& subspace) {
  const Posterior<S> posterior = infer(columns, subspace);
  std::vector<double> variances;
  for (Index j = 0; j < posterior.size(); ++j) {
    if (const double distance = posterior.misfit[j] + posterior.prior[j]; distance > 0)
      variances.push_back(distance / posterior.observed[j]);
  }
  return variances.empty() ? 0 : median(std::move(variances));
}

CellModel learn_cell_model(Context& context, const ColumnSet<double>& unsifted,
                           const Factors<double>& law, double false_alarm, bool refits) {
  const Index m = unsifted.rows();
  if (!(law.noise_variance > 0) || unsifted.size() == 0 || m > kMostCellEntries / kLeastCellColumns)
    return {};
  const Index most = std::min(kMostCellEntries / m, kMostCellColumns) / (refits ? 1 : 4);
  const CellTable table(context, some_columns_of(unsifted, std::max(most, kLeastCellColumns)),
                        false_alarm);
  if (table.values().array().isNaN().all()) return {};
  const std::vector<CellScale> plain(m);
  CellModel model{{}, law, {}, {}};
  const Verdicts first = table.set_limits(plain, model);
  if (!refits || m > cell_tuning.most_scaled_features || law.center.empty()) return model;

  const Mat<double> good = first.bad.select(kNaN, table.values().array());
  std::vector<CellScale> scaled;
  for (Index i = 0; i < m; ++i) scaled.push_back(scale_for(sorted_values(good, i)));
  if (std::all_of(scaled.begin(), scaled.end(), [](const CellScale& s) { return s.power == 1; }))
    return model;
  CellModel other{{}, table.refitted(scaled, law, first.bad), {}, {}};
  if (!(other.law.noise_variance > 0)) return model;
  Verdicts verdicts = table.set_limits(scaled, other);
  // Both are scored on the same cells.
  Verdicts before = first;
  before.bad = verdicts.bad = first.bad || verdicts.bad;
  return table.cost(scaled, verdicts) < table.cost(plain, before) ? other : model;
}

bool is_sound(const CellModel& model, Index features) {
  if (!model.is_learnt()) return true;
  const Indices& starts = model.value_starts;
  return has_shape(model.scales, CellScale::kSize, features) && has_shape(model.law, features) &&
         model.law.noise_variance > 0 && length(starts) == features + 1 && starts[0] == 0 &&
         starts.back() == length(model.values) && std::is_sorted(starts.begin(), starts.end());
}

#define INSTANTIATE(S)                                             \
  template Factors<S> doubting_law<S>(const Subspace<S>&, double); \
  template double typical_variance<S>(const ColumnSet<S>&, const Subspace<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
