// The predictor for a few samples whose features are in order, such as countries over the years.
// The steps from each feature to the next are an autoregression that all samples share, each at a
// scale of its own. With no lags that gives straight lines; smooth data gets curves, and noisy data
// local means. Among many samples the covariance knows the neighbours better. Without it, 12 random
// walks over 50 years are filled several times as badly as by straight lines.
//
// The predictor `parallel` is the same for what a sample does beside the mean of all, by factors if
// they are positive. Without it, a country's last years are filled a quarter worse.
#include "linalg/decompositions.hpp"
#include "linalg/statistics.hpp"
#include "predictors/predictor.hpp"

namespace robustmc::detail {
namespace {

// It is tried with so many features, at most so many samples for each, and so many cells.
constexpr Index kLeastNeighbours = 4, kMostNeighbours = 2000, kMostSamplesPerFeature = 4,
                kMostNeighbourCells = 200'000;
// There are up to so many lags, each with so many windows to learn from.
constexpr Index kMostLags = 4, kWindowsPerLag = 30;
// A sample's scale is drawn towards the usual one as by so many windows.
constexpr double kUsualWindows = 0.5;

// An innovation is the filter times a window of adjacent features, which share the input's unit.
struct Along {
  std::vector<double> filter;     // empty if nothing was learnt
  double variance = 0;            // of a usual sample's innovations
  std::vector<double> path = {};  // of all the samples, which is taken out; or empty
  bool is_logarithmic = false;
};

// From the input's unit to what the filter takes. A number that has no logarithm becomes a gap.
void to_path_scale(const Along& along, Eigen::Ref<Vec<double>> x) {
  if (along.is_logarithmic) x = (x.array() > 0).select(x.array().log(), kNaN);
  if (!along.path.empty()) x -= as_eigen(along.path);
}

// The sum of the mean steps.
std::vector<double> common_path(const Mat<double>& values) {
  std::vector<double> path{0};
  for (Index i = 0; i + 1 < values.rows(); ++i) {
    const Reals steps = values.row(i + 1) - values.row(i);
    const Flags seen = !steps.isNaN();
    path.push_back(path.back() + seen.select(steps, 0).sum() /
                                     static_cast<double>(std::max<Index>(1, seen.count())));
  }
  return path;
}

template <class S>
Reals input_units(const DataModel<S>& model, const Numbers& numbers) {
  return model.shared_scale() / as_eigen(model.feature_scale)(numbers.features).array();
}

// Whether a typical feature is nearer to the next than to its own mean.
bool has_order(const Mat<double>& values) {
  std::vector<double> ratios;
  for (Index i = 0; i + 1 < values.rows(); ++i) {
    const Reals own = values.row(i), step = values.row(i + 1) - values.row(i);
    const Flags both = !step.isNaN();
    if (both.count() < 2) continue;
    const double mean = both.select(own, 0).sum() / static_cast<double>(both.count());
    if (const double spread = both.select(own - mean, 0).square().sum(); spread > 0)
      ratios.push_back(both.select(step, 0).square().sum() / spread);
  }
  return !ratios.empty() && median(std::move(ratios)) < 1;
}

// The sum of a sample's squared innovations, and their number, in its windows without a gap.
std::pair<double, double> innovations(const std::vector<double>& filter, const Vec<double>& x) {
  double squares = 0, count = 0;
  for (Index first = 0; first + length(filter) <= x.size(); ++first) {
    const double innovation = as_eigen(filter).dot(x.segment(first, length(filter)));
    if (!std::isnan(innovation)) squares += square(innovation), count += 1;
  }
  return {squares, count};
}

// By least squares forwards and backwards, with every sample's steps of one size. Empty if there
// are too few windows.
std::vector<double> fit_filter(const Mat<double>& values, Index lags) {
  Mat<double> moment = Mat<double>::Zero(lags + 1, lags + 1);
  Index windows = 0;
  for (const auto x : values.colwise()) {
    const auto [squares, count] = innovations({1, -1}, x);
    const Vec<double> steps =
        (x.tail(x.size() - 1) - x.head(x.size() - 1)) / std::sqrt(squares / count);
    for (Index first = 0; first + lags < steps.size(); ++first) {
      const auto window = steps.segment(first, lags + 1);
      if (window.allFinite()) moment += window.lazyProduct(window.transpose()), ++windows;
    }
  }
  if (windows <= kWindowsPerLag * lags) return {};
  moment += moment.reverse().eval();
  moment.diagonal() *=
      1 + 1 / static_cast<double>(windows);  // which keeps a long gap from swinging
  // The last row of the inverse root is the regression of the last step on those before it.
  Mat<double> inverse = Mat<double>::Identity(lags + 1, lags + 1);
  solve_lower<double>(semidefinite_root<double>(moment), inverse);
  std::vector<double> filter(lags + 2);
  for (Index k = 0; k <= lags; ++k) {
    filter[k + 1] += inverse(lags, k) / inverse(lags, lags);
    filter[k] -= inverse(lags, k) / inverse(lags, lags);
  }
  return filter;
}

Along fit_along(const Mat<double>& values) {
  Along along;
  for (Index lags = std::min(kMostLags, values.rows() / 4); lags >= 0 && along.filter.empty();
       --lags)
    along.filter = fit_filter(values, lags);
  std::vector<double> variances;
  for (Index j = 0; j < values.cols() && !along.filter.empty(); ++j) {
    const auto [squares, count] = innovations(along.filter, values.col(j));
    if (squares > 0 && squares < kInfinity) variances.push_back(squares / count);
  }
  if (variances.empty()) return {};
  along.variance = median(std::move(variances));
  return along;
}

template <class S>
class NeighboursForecaster : public Forecaster<S> {
 public:
  NeighboursForecaster(const DataModel<S>& model, const Along& along)
      : along_(along),
        schema_(model.schema),
        numbers_(Kinds(model.schema)),
        units_(input_units(model, numbers_)),
        band_(Mat<double>::Zero(length(along.filter), numbers_.size())),
        values_(numbers_.size()),
        variances_(numbers_.size()) {
    // The precision: half of it goes each way, so that both ends are alike.
    const Vec<double> filter = as_eigen(along.filter), back = filter.reverse();
    for (Index first = 0; first + filter.size() <= numbers_.size(); ++first) {
      for (Index a = 0; a < filter.size(); ++a) {
        const Index rest = filter.size() - a;
        band_.col(first + a).head(rest) +=
            (filter[a] * filter.tail(rest) + back[a] * back.tail(rest)) / 2;
      }
    }
  }

  void read(Batch<S>& batch) override { block_ = &batch.block(); }

  void open(Index j) override {
    read_numbers(*block_, j, numbers_, values_.data());
    values_.array() *= units_;
    to_path_scale(along_, values_);
    const auto [squares, count] = innovations(along_.filter, values_);
    scale_ = (squares + kUsualWindows * along_.variance) / (count + kUsualWindows);
    links_.clear();
    for (Index place = 0; place < values_.size(); ++place) {
      if (!std::isnan(values_[place])) continue;
      if (links_.empty() || place - links_.back().gaps.back() >= band_.rows())
        links_.emplace_back();
      links_.back().gaps.push_back(place);
    }
    is_blank_ = values_.array().isNaN().all();
    for (Linked& linked : links_) {
      if (!is_blank_) fill(linked);
    }
  }

  S mean(Index, Index i) const override {
    const Index place = numbers_.place_of[i];
    return is_blank_ ? schema_.mean[i] : S(scale_of(place).backward(values_[place]));
  }
  Forecast forecast(Index output, Index i) const override {
    const Index place = numbers_.place_of[i];
    if (is_blank_) return {real(mean(output, i)), square(schema_.deviation[i])};
    return {values_[place], variances_[place], scale_of(place)};
  }
  void draw(Index output, std::uint64_t, Random& random, S* out) override {
    const double common =
        random.normal();  // without any value, a path keeps its place in the spread
    for (const Linked& linked : links_) {
      const Vec<double> z =
          Vec<double>::NullaryExpr(length(linked.gaps), [&](Index) { return random.normal(); });
      for (Index a = 0; a < z.size(); ++a) {
        const Index place = linked.gaps[a], i = numbers_.features[place];
        out[i] = is_blank_
                     ? mean(output, i) + common * schema_.deviation[i]
                     : S(scale_of(place).backward(
                           values_[place] + std::sqrt(scale_) * linked.inverse_root.col(a).dot(z)));
      }
    }
  }

 private:
  // Gaps that share windows.
  struct Linked {
    Indices gaps;
    Mat<double> inverse_root;  // of their precision
  };

  Scale scale_of(Index place) const {
    const double path = along_.path.empty() ? 0 : along_.path[place];
    return along_.is_logarithmic
               ? Scale::logarithmic(path - std::log(units_[place]), 1, 0, kInfinity)
               : Scale(path / units_[place], 1 / units_[place]);
  }

  double precision(Index a, Index b) const {
    return std::abs(a - b) < band_.rows() ? band_(std::abs(a - b), std::min(a, b)) : 0;
  }

  void fill(Linked& linked) {
    const Indices& gaps = linked.gaps;
    const Index count = length(gaps), reach = band_.rows() - 1;
    Vec<double> pull = Vec<double>::Zero(count);
    for (Index a = 0; a < count; ++a) {
      for (Index b = std::max<Index>(0, gaps[a] - reach);
           b <= gaps[a] + reach && b < values_.size(); ++b) {
        if (!std::isnan(values_[b])) pull[a] -= precision(gaps[a], b) * values_[b];
      }
    }
    const Mat<double> block = Mat<double>::NullaryExpr(
        count, count, [&](Index a, Index b) { return precision(gaps[a], gaps[b]); });
    solve_lower<double>(semidefinite_root<double>(block),
                        linked.inverse_root.setIdentity(count, count));
    values_(gaps) = linked.inverse_root.transpose() * (linked.inverse_root * pull);
    variances_(gaps) = scale_ * linked.inverse_root.colwise().squaredNorm().transpose();
  }

  Along along_;
  const Schema<S>& schema_;
  Numbers numbers_;
  Reals units_;
  Mat<double> band_;  // column a has the precision from its diagonal down
  Vec<double> values_, variances_;
  std::vector<Linked> links_;
  double scale_ = 0;
  bool is_blank_ = false;
  const Block<S>* block_ = nullptr;
};

template <class S, bool kIsParallel>
class AlongPredictor : public Predictor<S> {
 public:
  void learn(Context& context, const DataModel<S>& model, const TrainingSet<S>& training) override {
    const Numbers numbers{Kinds(model.schema)};
    const Index m = numbers.size(), n = training.cols();
    if (!suits_full_scatter(model, training) || model.ordering.is_used() || m < kLeastNeighbours ||
        m > kMostNeighbours || n > kMostSamplesPerFeature * m || m * n > kMostNeighbourCells)
      return;
    Mat<double> values(m, n);
    training.columns(context.pool).for_each([&](const Block<S>& block, Index first, int) {
      for (Index j = 0; j < block.cols; ++j) read_numbers(block, j, numbers, &values(0, first + j));
    });
    values.array().colwise() *= input_units(model, numbers);
    if (!has_order(values)) return;
    Along scale;
    if (kIsParallel) {
      scale.is_logarithmic = !(values.array() <= 0).any();
      scale.path = common_path(scale.is_logarithmic ? Mat<double>(values.array().log()) : values);
      for (Index j = 0; j < n; ++j) to_path_scale(scale, values.col(j));
    }
    if (Along found = fit_along(values); !found.filter.empty())
      along_ = {found.filter, found.variance, scale.path, scale.is_logarithmic};
  }

  void archive(const Archive& own, const DataModel<S>& model) override {
    own.finite("filter", along_.filter);
    own.finite("variance", along_.variance);
    own.require(
        along_.filter.empty() ||
        (along_.variance > 0 && length(along_.filter) <= Numbers(Kinds(model.schema)).size()));
    if (!kIsParallel) return;
    own.finite("path", along_.path);
    own("is_logarithmic", along_.is_logarithmic);
    own.require(along_.filter.empty() ||
                length(along_.path) == Numbers(Kinds(model.schema)).size());
  }

  std::vector<Output> outputs(const DataModel<S>&) const override {
    if (along_.filter.empty()) return {};
    return {{"autoregression", true, false, kIsParallel ? Evidence::sample : Evidence::neighbours}};
  }

  ForecasterFactory<S> forecasters(const DataModel<S>& model, const Flags&) const override {
    return [&model, along = along_] {
      return std::make_unique<NeighboursForecaster<S>>(model, along);
    };
  }

  // Among a few samples, a hidden one would have drawn the path towards itself.
  ForecasterFactory<S> rehearsers(Context& context, const DataModel<S>& model, const Flags& used,
                                  const TrainingSet<S>&,
                                  const TrainingSet<S>& blind) const override {
    const auto relearnt = this->copy();
    if (kIsParallel) relearnt->learn(context, model, blind);
    return relearnt->forecasters(model, used);
  }

 private:
  Along along_;
};

template <class S>
using NeighboursPredictor = AlongPredictor<S, false>;
template <class S>
using ParallelPredictor = AlongPredictor<S, true>;

}  // namespace

ROBUSTMC_DEFINE_PREDICTOR(neighbours, NeighboursPredictor)
ROBUSTMC_DEFINE_PREDICTOR(parallel, ParallelPredictor)

}  // namespace robustmc::detail
