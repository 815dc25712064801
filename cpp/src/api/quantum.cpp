// robustmc/quantum.hpp: the checks, and the choice between each state alone and all together.
#include "robustmc/quantum.hpp"

#include "api/calls.hpp"
#include "bases/named.hpp"
#include "bases/unitary.hpp"
#include "linalg/statistics.hpp"
#include "quantum/state.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail::tomography {
namespace {

// A series has at least so many runs. The choice is made on a tenth of the readings of at most so
// many of them.
constexpr Index kLeastRuns = 8, kMostTestedRuns = 32;
constexpr double kTestedShare = 0.1;
// A run is corrupt if its readings scatter this many times as widely as they should.
constexpr double kCorruptNoise = 3;
// Error mitigation can take an expectation past 1, but not most of them past this.
constexpr double kLargestExpectation = 1.5;

struct Runs {
  Mat<double> values, shots;  // the second is empty if they are not known
  Index dimension;
};

void check_run(const Runs& runs, Index j) {
  const auto values = runs.values.col(j).array();
  for (Index i = 0; i < values.size(); ++i) {
    if (std::isinf(values[i])) refuse("expectation ", i, " of run ", j, " is infinite");
    if (runs.shots.size() == 0 || std::isnan(values[i]) || i == 0) continue;
    if (const double shots = runs.shots(i, j); !(shots >= 1))
      refuse("expectation ", i, " of run ", j, " was measured, so it cannot have ", shots,
             " shots");
  }
}

Runs read_runs(const MatrixView<double>& view, const quantum::Options& options) {
  check(view);
  check(options);
  const Index m = view.rows, d = std::llround(std::sqrt(static_cast<double>(m)));
  if (m < 4 || d * d != m || (d & (d - 1)) != 0)
    refuse("q qubits have 4^q Pauli expectations, not ", m, "; runs go in columns");
  if (view.is_measured() || view.basis.to_signals)
    refuse("Pauli expectations take no basis, operator or sigma; pass their shots");
  if (options.rank && (*options.rank < 1 || *options.rank > d))
    refuse("rank must be between 1 and ", d, ", not ", *options.rank);
  require_room(bytes_of<Complex>(m, 3 * view.cols + 4), view.cols, " states of dimension ", d);
  Runs runs{Mat<double>(m, view.cols), {}, d};
  convert_columns(view, consecutive(view.cols), runs.values.data());
  if (options.shots.data) runs.shots = Mat<double>::NullaryExpr(m, view.cols, options.shots);
  for (Index j = 0; j < view.cols; ++j) check_run(runs, j);

  const auto traces = runs.values.row(0).array();
  if (2 * ((traces - 1).abs() > 0.1).count() > (!traces.isNaN()).count()) {
    refuse("the first expectation is that of the identity, so it must be 1 or missing; ",
           "coefficients in the Pauli basis are expectations over sqrt(", d, ")");
  }
  runs.values.row(0).setConstant(kNaN);
  const Index readings = (!runs.values.array().isNaN()).count();
  if (readings == 0) refuse("no expectation was measured, apart from that of the identity");
  if (2 * (runs.values.array().abs() > kLargestExpectation).count() > readings)
    refuse("expectations lie between -1 and 1, but most of these do not; are they counts?");
  // Beyond this a reading is as wrong as it can be, and its square stays in range.
  runs.values = runs.values.unaryExpr([](double y) { return std::clamp(y, -2.0, 2.0); });
  return runs;
}

std::vector<State> each_alone(Context& context, const Runs& runs, const Indices& chosen,
                              std::optional<Index> rank) {
  std::vector<State> states(chosen.size());
  const auto fit = [&](ThreadPool& pool, Index place) {
    const Index j = chosen[place];
    Readings readings(pool, runs.values.col(j),
                      runs.shots.size() ? Reals(runs.shots.col(j)) : Reals());
    states[place] = fit_state(readings, rank, Random(context.seed()));
  };
  if (chosen.size() == 1) {
    fit(context.pool, 0);
    return states;
  }
  context.pool.for_each(length(chosen), [&](Index place, int worker) {
    ThreadPool own(1, [&] { context.pool.checkpoint(worker); });
    fit(own, place);
  });
  return states;
}

// The expectations that the shared subspace gives every run, and its verdicts.
std::pair<Matrix<double>, Columns<double>> all_together(const Runs& runs,
                                                        const quantum::Options& given) {
  const Index m = runs.values.rows();
  Mat<double> sigma = Mat<double>::Zero(m, runs.values.cols());
  if (runs.shots.size() > 0) sigma = runs.shots.cwiseMax(1).array().rsqrt();
  MatrixView<double> view = column_major(runs.values.data(), m, runs.values.cols());
  view.sigma = {sigma.data(), 1, m};
  RecoverOptions options;
  options.n_threads = given.n_threads;
  options.poll = given.poll;
  options.center = true;
  options.random_seed = given.random_seed;
  Recovery<double> fit = api::recover(view, options);
  return {api::signals(fit.model, view, options), std::move(fit.columns)};
}

class PauliTransform {
 public:
  explicit PauliTransform(Index d)
      : d_(d), basis_(make_named_basis<Complex>(BasisName::pauli, {d * d})) {}

  Mat<Complex> state(Vec<double> expectations, std::optional<Index> rank) const {
    expectations[0] = 1;
    const Mat<Complex> by_rows =
        transformed<Complex>(basis_.to_signals, expectations.cast<Complex>() / root());
    return nearest_state(by_rows.reshaped(d_, d_).transpose(), rank);
  }
  Reals expectations(const Mat<Complex>& rho) const {
    return root() * transformed<Complex>(basis_.to_coefficients, rho.transpose().reshaped()).real();
  }

 private:
  double root() const { return std::sqrt(static_cast<double>(d_)); }
  Index d_;
  Basis<Complex> basis_;
};

struct Choice {
  bool together = false;
  bool is_unsettled = false;  // even so, the held-out readings do not come back
};

// By the absolute errors of held-out readings, which a few wrong ones do not decide.
Choice choose(Context& context, const Runs& runs, const quantum::Options& options) {
  const Index n = runs.values.cols();
  if (n < kLeastRuns) return {};
  const Indices tested = RandomOrder(n, context.random).first(std::min(n, kMostTestedRuns));
  Runs blind = runs;
  for (const Index j : tested) {
    for (double& y : blind.values.col(j)) y = context.random.uniform() < kTestedShare ? kNaN : y;
  }
  if (blind.values.array().isNaN().all()) return {};
  const std::vector<State> alone = each_alone(context, blind, tested, options.rank);
  const auto [shared, verdicts] = all_together(blind, options);
  const PauliTransform pauli(runs.dimension);
  double of_alone = 0, of_shared = 0, count = 0, shot_variances = 0, purities = 0;
  for (Index place = 0; place < length(tested); ++place) {
    context.pool.checkpoint();
    const Index j = tested[place];
    if (verdicts.outliers[j]) continue;
    const Reals y = runs.values.col(j);
    const Flags is_hidden = blind.values.col(j).array().isNaN() && !y.isNaN();
    const auto error = [&](const Mat<Complex>& rho) {
      return is_hidden.select((pauli.expectations(rho) - y).abs(), 0).sum();
    };
    const Mat<Complex> rho = pauli.state(as_eigen(shared).col(j), options.rank);
    const auto hidden = static_cast<double>(is_hidden.count());
    of_alone += error(alone[place].rho);
    of_shared += error(rho);
    count += hidden;
    shot_variances += hidden * square(alone[place].shot_noise);
    purities += hidden * rho.squaredNorm();
  }
  if (!(of_shared < of_alone)) return {};
  constexpr double kMeanAbsolute = 0.7978845608028654;  // of a standard normal variable
  const double variance = square(of_shared / count / kMeanAbsolute) - shot_variances / count;
  return {true, is_unsettled(variance, purities / count, runs.dimension)};
}

quantum::States fit_runs(const MatrixView<double>& view, const quantum::Options& options) {
  const Runs runs = read_runs(view, options);
  const Index n = view.cols;
  Context context(options, options.random_seed);
  const Choice choice = choose(context, runs, options);
  quantum::States result{std::vector<Matrix<Complex>>(n), std::vector<std::uint8_t>(n),
                         std::vector<std::uint8_t>(n), choice.together};
  Indices alone = consecutive(n);
  if (result.share_subspace) {
    const auto found = all_together(runs, options);
    const PauliTransform pauli(runs.dimension);
    result.corrupt = found.second.outliers;
    result.ambiguous = found.second.undetermined;
    if (choice.is_unsettled) result.ambiguous.assign(n, true);
    context.pool.for_each(n, [&](Index j, int) {
      result.density_matrices[j] =
          to_matrix(pauli.state(as_eigen(found.first).col(j), options.rank));
    });
    const auto is_clean = [&](Index j) { return !result.corrupt[j]; };
    alone.erase(std::remove_if(alone.begin(), alone.end(), is_clean), alone.end());
  }
  const std::vector<State> states = each_alone(context, runs, alone, options.rank);
  std::vector<double> noises;
  for (const State& state : states) noises.push_back(state.noise);
  const double usual = length(noises) >= kLeastRuns ? median(noises) : 0;
  for (Index place = 0; place < length(alone); ++place) {
    const State& state = states[place];
    const double expected = state.shot_noise > 0 ? state.shot_noise : usual;
    result.density_matrices[alone[place]] = to_matrix(state.rho);
    result.ambiguous[alone[place]] = state.is_ambiguous;
    // No shots could be so many that less than the last term showed.
    result.corrupt[alone[place]] |= expected > 0 && state.noise > kCorruptNoise * expected + 1e-6;
  }
  return result;
}

}  // namespace
}  // namespace robustmc::detail::tomography

robustmc::quantum::States robustmc::quantum::density_matrices(
    const MatrixView<double>& expectations, const Options& options) {
  return detail::tomography::fit_runs(expectations, options);
}
