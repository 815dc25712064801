// The product's kernels, each with its share of this machine's peak, and beside the plain Eigen
// way.
#include <benchmark/benchmark.h>

#include <Eigen/QR>
#include <Eigen/SVD>

#include "bayes/side.hpp"
#include "convex/admm.hpp"
#include "detect/filter.hpp"
#include "fit/refine.hpp"
#include "fit/single_residual.hpp"
#include "linalg/products.hpp"
#include "linalg/shrinkage.hpp"
#include "predictors/beam_search.hpp"
#include "robustmc/stream.hpp"

namespace robustmc::detail {
namespace {

using Matrix = Mat<double>;

// The best rate of some runs of `work`, which handles `amount` of something.
template <class Work>
double best_rate(double amount, Work work) {
  double best = 0;
  for (int run = 0; run < 10; ++run) {
    const auto start = std::chrono::steady_clock::now();
    benchmark::DoNotOptimize(work());
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    best = std::max(best, amount / taken.count());
  }
  return best;
}

// For one thread: entries a second that are read from memory, and operations in a large product.
struct Peaks {
  Peaks() {
    const Matrix large = Matrix::Ones(8000, 8000), square = Matrix::Ones(960, 960);
    entries = best_rate(64e6, [&] { return sum_of_squares(large.data(), large.size()); });
    operations = best_rate(2 * std::pow(960, 3), [&] { return product<double>(square, square); });
  }
  double entries, operations;
};

// Low rank with this much noise, and NaN in all but `percent` of the entries.
struct Problem {
  Problem(Index m, Index n, Index rank, Index percent = 100, Index threads = 1, double noise = 1e-6)
      : context(Execution{static_cast<int>(threads), {}, {}}) {
    Random& random = context.random;
    const Matrix u = orthonormal_basis<double>(random_matrix<double>(m, rank, random));
    subspace = {u, Reals::Constant(rank, kMostStrength), Matrix(m, 0)};
    data = product<double>(u, random_matrix<double>(rank, n, random)) +
           noise * random_matrix<double>(m, n, random);
    for (Index i = 0; i < data.size(); ++i) {
      if (random.below(100) >= percent) data(i) = kNaN;
    }
  }

  Reader<double> reader() const {
    return Reader<double>(column_major(data.data(), data.rows(), data.cols()));
  }

  ColumnSet<double> in_memory() { return {context.pool, reader(), consecutive(data.cols())}; }

  // The least arithmetic is taken as `products` of the matrix with the subspace, in each pass.
  template <class Work>
  void time(benchmark::State& state, double products, Work work, Index passes = 1) {
    static const Peaks peaks;
    for (auto _ : state) benchmark::DoNotOptimize(work());
    state.SetItemsProcessed(state.iterations() * data.size() * passes);
    const double each = static_cast<double>(data.size() * passes) / context.pool.size();
    const double operations = each * products * 2 * static_cast<double>(subspace.rank());
    constexpr auto kRate = benchmark::Counter::kIsIterationInvariantRate;
    state.counters["%memory"] = {100 * each / peaks.entries, kRate};
    state.counters["%arithmetic"] = {100 * operations / peaks.operations, kRate};
  }

  Context context;
  Subspace<double> subspace;
  Matrix data;
};

constexpr double kThreshold = 0.1, kRounding = kRoundingMargin * kDoublePrecision;
constexpr Index kIterations = 10;  // so that setting up counts for little

void thresholding(benchmark::State& state) {
  Problem problem(1000, 1000, state.range(0));
  SingularValueThresholding<double> threshold(problem.context.pool, problem.context.random);
  problem.time(state, 2, [&] { return threshold(problem.data, kThreshold); });
}

void thresholding_plain(benchmark::State& state) {
  Problem problem(1000, 1000, state.range(0));
  problem.time(state, 2, [&] {
    const Eigen::BDCSVD<Matrix, Eigen::ComputeThinU | Eigen::ComputeThinV> svd(problem.data);
    return Vec<double>((svd.singularValues().array() - kThreshold).max(0));
  });
}

// It includes the shrinkage of the columns, which has no pass of its own.
void admm_iteration(benchmark::State& state) {
  Problem problem(1000, 1000, state.range(0), 95, state.range(1));
  const ColumnSet<double> columns = problem.in_memory();
  const AdmmSettings settings{{}, 0, kIterations, false};
  problem.time(
      state, 3, [&] { return admm(problem.context, columns, problem.subspace.center, settings); },
      kIterations);
}

void filter(benchmark::State& state) {
  Problem problem(2000, 4000, state.range(0), state.range(1), state.range(2), 0);
  const ColumnSet<double> columns(problem.context.pool, problem.reader());
  problem.time(state, 1, [&] {
    return MeasurePass<double>{problem.subspace.factors(1), kRounding}.map(problem.context,
                                                                           columns);
  });
}

// The same problem, read as if its rows were contiguous.
void filter_by_rows(benchmark::State& state) {
  Problem problem(2000, 4000, state.range(0), 95, 1, 0);
  const Matrix turned = problem.data.transpose();
  const ColumnSet<double> columns(problem.context.pool,
                                  Reader<double>(row_major(turned.data(), 2000, 4000)));
  problem.time(state, 1, [&] {
    return MeasurePass<double>{problem.subspace.factors(1), kRounding}.map(problem.context,
                                                                           columns);
  });
}

// Samples a second, through every level of trees that were learnt on 3000 of 30 features.
void mixture_trees(benchmark::State& state) {
  Problem problem(30, 3000, 4, 80);
  Matrix values = (3 * problem.data).array().tanh();
  values += 0.1 * random_matrix<double>(30, 3000, problem.context.random);
  Records records{consecutive(values.cols()), {}};
  for (const Index j : records.of_column) records.members.push_back({j});
  const Mixtures mixtures = learn_mixtures(problem.context.pool, values, records, 0, Random(0));
  BeamSearch search(mixtures, Flags::Ones(2 * mixtures.depths));
  for (auto _ : state) search.predict(values.leftCols(state.range(0)), false, nullptr);
  state.SetItemsProcessed(state.iterations() * state.range(0));
}

void filter_plain(benchmark::State& state) {
  Problem problem(2000, 500, state.range(0), state.range(1));
  problem.time(state, 2, [&] {
    double total = 0;
    for (const auto column : problem.data.colwise()) {
      Indices rows;
      for (Index i = 0; i < column.size(); ++i) {
        if (!std::isnan(column[i])) rows.push_back(i);
      }
      const Matrix a = problem.subspace.directions.columns(rows, Eigen::placeholders::all);
      const Vec<double> x = column(rows);
      total += (x - a * a.householderQr().solve(x)).norm();
    }
    return total;
  });
}

void refinement_sweep(benchmark::State& state) {
  Problem problem(1000, 1000, state.range(0), 80, state.range(1));
  const ColumnSet<double> columns = problem.in_memory();
  RefineSettings settings;
  static_cast<StoppingRule&>(settings) = {1e-14, kIterations, -kInfinity};
  problem.time(
      state, 3, [&] { return refine(problem.context, columns, problem.subspace, settings); },
      kIterations);
}

// Half a step of the spectral start: the update of the residual, and its product with the subspace.
// The peak is that of double precision, so 200% is the most that it could reach.
void single_residual(benchmark::State& state) {
  Problem problem(2000, 1000, state.range(0), 80);
  const ColumnSet<double> columns = problem.in_memory();
  SingleResidual<double> residual(columns, problem.subspace.center.columns);
  const Matrix& u = problem.subspace.directions.columns;
  const Matrix change = 1e-3 * random_matrix<double>(u.cols(), 1000, problem.context.random);
  problem.time(state, 2, [&] {
    residual.subtract(u, change);
    return residual.correlation(u);
  });
}

void single_residual_plain(benchmark::State& state) {
  Problem problem(2000, 1000, state.range(0), 80);
  const Matrix& u = problem.subspace.directions.columns;
  const Matrix change = 1e-3 * random_matrix<double>(u.cols(), 1000, problem.context.random);
  problem.time(state, 2, [&] {
    add_product<double>(problem.data, u, change, Product::plain, -1);
    const Matrix masked = problem.data.array().isNaN().select(0, problem.data);
    return product<double>(u, masked, Product::adjoint_left);
  });
}

// The moments of 16 factors, from a table of so many features: 200 of them for each sum.
template <bool kPlain>
void column_sums(benchmark::State& state) {
  static const Peaks peaks;
  Random random(0);
  const Index rows = SumsLayout(17).moments, count = 200, sums = 500;
  const Matrix table = random_matrix<double>(rows, state.range(0), random);
  Indices places(count * sums);
  for (Index& place : places) place = random.below(table.cols());
  Vec<double> sum(rows);
  for (auto _ : state) {
    for (const Index* some = places.data(); some < places.data() + count * sums; some += count) {
      if constexpr (kPlain) {
        sum.setZero();
        for (Index p = 0; p < count; ++p) sum += table.col(some[p]);
      } else {
        kernels<double>().sum_columns(const_panel(table), some, nullptr, count, sum.data());
      }
      benchmark::DoNotOptimize(sum.data());
    }
  }
  state.SetItemsProcessed(state.iterations() * count * sums * rows);
  state.counters["%memory"] = {100 * static_cast<double>(count * sums * rows) / peaks.entries,
                               benchmark::Counter::kIsIterationInvariantRate};
}

// One sample at a time of 12 sensors in time order, with a season and a tenth missing.
void stream_sample(benchmark::State& state) {
  constexpr Index kSensors = 12, kHistory = 2000, kSteps = 20'000;
  Random random(0);
  Mat<double> log(kSensors, kSteps);
  double level = 0;
  for (Index t = 0; t < kSteps; ++t) {
    const double shared = (level = 0.99 * level + random.normal()) +
                          20 * std::sin(static_cast<double>(t % 24) * 0.2618);
    for (double& x : log.col(t)) x = random.uniform() < 0.1 ? kNaN : shared + random.normal();
  }
  StreamOptions options;
  options.time = options.center = options.scale = true;
  Stream stream(column_major(log.data(), kSensors, kHistory), options);
  Index t = kHistory;
  for (auto _ : state)
    benchmark::DoNotOptimize(stream.update(column_major(&log(0, t++ % kSteps), kSensors, 1)));
}
BENCHMARK(stream_sample)->Unit(benchmark::kMicrosecond);

#define KERNEL(name) BENCHMARK(name)->UseRealTime()->Unit(benchmark::kMillisecond)
KERNEL(thresholding)->ArgName("rank")->Arg(1)->Arg(10)->Arg(50);
KERNEL(thresholding_plain)->ArgName("rank")->Arg(10);
KERNEL(admm_iteration)->ArgNames({"rank", "threads"})->ArgsProduct({{1, 10}, {1, 2}});
KERNEL(filter)
    ->ArgNames({"rank", "observed", "threads"})
    ->ArgsProduct({{1, 10, 30}, {30, 95}, {1, 2}});
KERNEL(filter_by_rows)->ArgName("rank")->Arg(1)->Arg(10);
KERNEL(mixture_trees)->ArgName("samples")->Arg(1)->Arg(1000);
KERNEL(filter_plain)->ArgNames({"rank", "observed"})->ArgsProduct({{1, 10, 30}, {30, 95}});
KERNEL(column_sums<false>)->ArgName("features")->Arg(500)->Arg(18000);
KERNEL(column_sums<true>)->ArgName("features")->Arg(500)->Arg(18000);
KERNEL(single_residual)->ArgName("rank")->Arg(10)->Arg(100);
KERNEL(single_residual_plain)->ArgName("rank")->Arg(10)->Arg(100);
KERNEL(refinement_sweep)->ArgNames({"rank", "threads"})->ArgsProduct({{1, 10, 30}, {1, 2}});

}  // namespace
}  // namespace robustmc::detail
