#include "api/streaming.hpp"

#include "api/calls.hpp"
#include "input/convert.hpp"
#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"
#include "linalg/statistics.hpp"
#include "runtime/memory.hpp"
#include "series/seasons.hpp"
#include "storage/npz.hpp"

namespace robustmc {
namespace detail::api {
namespace {

constexpr Index kStreamFormat = 1;
constexpr const char* kStreamMarker = "robustmc_stream_format";
// A stream starts from at least so many samples, and from the latest so many.
constexpr Index kLeastHistory = 20, kMostHistory = 20'000;
// So many samples are too quick to need interrupting.
constexpr Index kSamplesPerPoll = 256;

stream::FreshFit fit_numbers(const Mat<double>& x, const stream::Variables& variables,
                             const Follower::Settings& settings, const Execution& execution) {
  const Mat<double> values =
      (x.topRows(variables.n_numbers()).array().colwise() * variables.units).colwise() +
      variables.centers;
  RecoverOptions options;
  static_cast<Execution&>(options) = execution;
  if (settings.rank >= 0) options.rank = settings.rank;
  options.center = settings.is_centered;
  options.scale = settings.is_scaled;
  options.false_alarm = settings.false_alarm;
  options.random_seed = static_cast<std::uint64_t>(settings.seed);
  options.defer_filling = true;
  const Recovery<double> fit =
      api::recover(column_major(values.data(), values.rows(), values.cols()), options);
  const Columns<double>& found = fit.columns;
  Cutoff cutoff = fit.model.cutoff;
  cutoff.deviations = normal_upper_quantile(settings.false_alarm);
  return {as_eigen(found.coefficients),
          as_eigen(found.outliers).array() == 0 &&
              as_eigen(found.n_observed).array() >= std::max<Index>(1, fit.model.rank()),
          cutoff};
}

Mat<double> read_samples(const MatrixView<double>& view, const Indices& columns) {
  if (view.is_measured() || view.basis.to_signals || view.has_cell_bounds())
    refuse("a stream takes no basis, operator, sigma or bounds for each cell");
  require_room(4 * bytes_of<double>(view.rows, length(columns)), "the answers for ", columns.size(),
               " samples");
  Mat<double> values(view.rows, length(columns));
  convert_columns(view, columns, values.data());
  return values;
}

// By time alone, as a feed would have brought them.
Indices as_they_came(const MatrixView<double>& history) {
  Indices columns = sorted_columns({history.order.time, nullptr}, history.cols);
  columns.erase(columns.begin(), columns.end() - std::min(history.cols, kMostHistory));
  return columns;
}

void find_step_and_seasons(ThreadPool& pool, const Order& order, const Mat<double>& x,
                           Ordering& ordering) {
  const Stamps stamps = stamps_of(order, sorted_columns(order, x.cols()));
  ordering.step = find_step(stamps);
  if (!ordering.seasons.empty()) return;
  Series series = lay_out(stamps, ordering, x.rows());
  for (Index t = 0; t < series.steps(); ++t) {
    if (series.columns[t] >= 0) series.values.col(t) = x.col(series.columns[t]);
  }
  const Mat<double> lines = interpolated(series);
  ordering.seasons = find_seasons(pool, series, lines.array().isNaN().select(0, lines));
}

Update follow(Follower& follower, const Mat<double>& samples, const Order& order,
              const stream::Refit& refit, const std::function<void()>& poll) {
  const Index m = samples.rows(), n = samples.cols();
  Update update{to_matrix(samples),
                {m, n},
                {m, n},
                {m, n},
                std::vector<double>(n),
                std::vector<std::uint8_t>(n),
                std::vector<std::uint8_t>(n)};
  for (Index j = 0; j < n; ++j) {
    if (poll && j % kSamplesPerPoll == kSamplesPerPoll - 1) poll();
    follower.step(order.time ? order.time[j] : kNaN, order.group ? order.group[j] : 0, refit,
                  update, j);
  }
  return update;
}

void check_stream(const MatrixView<double>& history, const StreamOptions& options) {
  check(history);
  check(options, history.rows, history.cols);
  check_bounds(options, history.rows, false);
  check_categories(options, history.rows, false, false);
  RecoverOptions of_order = options;
  of_order.rank.reset();
  check_order(of_order, history.order, false, false);
  check_level(options.level);
  if (!options.robust || !options.refine || options.gaps != Gaps::random)
    refuse("in a stream, robust and refine must be on, and gaps random");
  if (options.half_life && !(*options.half_life >= 1 && *options.half_life < kInfinity))
    refuse("half_life must be at least 1 sample, and finite, not ", *options.half_life);
  if (history.cols < kLeastHistory)
    refuse("a stream needs a history of at least ", kLeastHistory, " samples, not ", history.cols);
  if (length(sorted_set(options.categorical)) == history.rows)
    refuse("a stream needs a feature that is a number");
  for (const Index season : options.seasons) {
    if (season > kMostHistory)
      refuse("the season of a stream has at most ", kMostHistory, " steps, not ", season);
  }
}

}  // namespace

Follower start_stream(const MatrixView<double>& history, const StreamOptions& options) {
  check_stream(history, options);
  const Indices columns = as_they_came(history);
  const Mat<double> samples = read_samples(history, columns);
  const Stamps stamps = stamps_of(history.order, columns);
  const Order order{history.order.time ? stamps.times.data() : nullptr,
                    history.order.group ? stamps.groups.data() : nullptr};
  stream::Variables variables(samples, options);
  Mat<double> x(variables.size(), samples.cols());
  for (Index j = 0; j < x.cols(); ++j) {
    variables.check(&samples(0, j), columns[j]);
    x.col(j) = variables.of(&samples(0, j));
  }
  Follower::Settings settings{
      {options.time, order.group != nullptr, false, 1, sorted_set(options.seasons)},
      order.time != nullptr,
      options.cells,
      options.center,
      options.scale,
      options.rank.value_or(-1),
      options.false_alarm,
      static_cast<Index>(options.random_seed >> 11)};
  Context context(options);
  if (options.time)
    find_step_and_seasons(context.pool, order, x.topRows(variables.n_numbers()), settings.ordering);
  const stream::FreshFit fit = fit_numbers(x, variables, settings, options);
  if (!fit.is_clean.any()) refuse("no sample of the history has enough values to start from");
  Follower follower(context.pool, std::move(variables), settings, x, fit, options, order);
  follow(follower, samples, order, {}, options.poll);
  return follower;
}

Update update_stream(Follower& follower, const MatrixView<double>& view,
                     const Execution& execution) {
  const stream::Variables variables = follower.variables();
  const Follower::Settings settings = follower.settings();
  check_features(variables.features(), view.rows);
  if (view.cols == 0) return follow(follower, Mat<double>(view.rows, 0), {}, {}, {});
  check(view);
  if (settings.has_times != (view.order.time != nullptr) ||
      settings.ordering.in_groups != (view.order.group != nullptr))
    refuse("the samples of a stream have times and groups if, and only if, its history had");
  sorted_columns({view.order.time, nullptr}, view.cols);  // refuses a time that is missing
  const Mat<double> samples = read_samples(view, consecutive(view.cols));
  for (Index j = 0; j < view.cols; ++j) variables.check(&samples(0, j), j);
  const stream::Refit refit = [&](const Mat<double>& x) {
    return fit_numbers(x, variables, settings, {1, {}, {}});
  };
  if (view.cols < kSamplesPerPoll) return follow(follower, samples, view.order, refit, {});
  Follower next = follower;
  Update update = follow(next, samples, view.order, refit, execution.poll);
  follower = std::move(next);
  return update;
}

Matrix<double> stream_subspace(const Follower& follower) {
  const stream::Variables& variables = follower.variables();
  const Mat<double> loadings = scaled_rows<double>(follower.subspace().present_loadings(),
                                                   variables.units / variables.units.maxCoeff());
  Matrix<double> axes(variables.features(), loadings.cols());
  if (loadings.cols() > 0)
    as_eigen(axes)(variables.numbers, Eigen::placeholders::all) = svd<double>(loadings).u;
  return axes;
}

Arrays stream_arrays(Follower follower) {
  Arrays arrays{{kStreamMarker, to_array(kStreamFormat)}};
  follower.archive(Archive::writing(arrays));
  return arrays;
}

Follower stream_of(Arrays arrays) {
  if (!arrays.count(kStreamMarker)) refuse("it has no format version of a stream");
  Index format = 0;
  take(arrays, kStreamMarker, format);
  if (format > kStreamFormat) refuse("it has format version ", format, "; upgrade robustmc");
  Follower follower;
  follower.archive(Archive::reading(arrays));
  return follower;
}

}  // namespace detail::api

Stream::Stream(const MatrixView<double>& history, const StreamOptions& options)
    : Stream(std::make_unique<detail::Follower>(detail::api::start_stream(history, options))) {}
Stream::Stream(std::unique_ptr<detail::Follower> follower) : follower_(std::move(follower)) {}
Stream::Stream(const Stream& other)
    : Stream(std::make_unique<detail::Follower>(*other.follower_)) {}
Stream::~Stream() = default;

Stream& Stream::operator=(Stream other) noexcept {
  follower_.swap(other.follower_);
  return *this;
}

Update Stream::update(const MatrixView<double>& samples, const Execution& execution) {
  return detail::api::update_stream(*follower_, samples, execution);
}

Matrix<double> Stream::subspace() const { return detail::api::stream_subspace(*follower_); }
double Stream::half_life() const { return follower_->subspace().half_life(); }

void Stream::save(const std::string& path) const {
  detail::write_npz(detail::api::stream_arrays(*follower_), path);
}

Stream Stream::load(const std::string& path) {
  try {
    return Stream(
        std::make_unique<detail::Follower>(detail::api::stream_of(detail::read_npz(path))));
  } catch (const std::invalid_argument& error) {
    detail::refuse(path, " cannot be read as a robustmc stream: ", error.what());
  }
}

}  // namespace robustmc
