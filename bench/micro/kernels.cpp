// Each kernel's throughput in matrix entries per second, beside the plain Eigen way to do it.
#include <benchmark/benchmark.h>

#include <Eigen/QR>
#include <Eigen/SVD>

#include "convex/admm.hpp"
#include "detect/filter.hpp"
#include "fit/refine.hpp"
#include "linalg/products.hpp"
#include "linalg/shrinkage.hpp"

namespace robustmc::detail {
namespace {

using Matrix = Mat<double>;

// Low rank with a little noise, and NaN in all but `percent` of the entries.
struct Problem {
  Problem(Index m, Index n, Index rank, Index percent = 100, Index threads = 1)
      : context(Execution{static_cast<int>(threads), {}, {}}) {
    Random& random = context.random;
    const Matrix u = orthonormal_basis<double>(random_matrix<double>(m, rank, random));
    subspace = {u, Reals::Constant(rank, kMostStrength), Matrix(m, 0)};
    data = product<double>(u, random_matrix<double>(rank, n, random)) +
           1e-6 * random_matrix<double>(m, n, random);
    for (Index i = 0; i < data.size(); ++i) {
      if (random.below(100) >= percent) data(i) = kNaN;
    }
  }

  Reader<double> reader() const {
    return Reader<double>(column_major(data.data(), data.rows(), data.cols()));
  }

  ColumnSet<double> in_memory() { return {context.pool, reader(), consecutive(data.cols())}; }

  template <class Work>
  void time(benchmark::State& state, Work work, Index passes = 1) {
    for (auto _ : state) benchmark::DoNotOptimize(work());
    state.SetItemsProcessed(state.iterations() * data.size() * passes);
  }

  Context context;
  Subspace<double> subspace;
  Matrix data;
};

constexpr double kThreshold = 0.1;
constexpr Index kIterations = 10;  // so that setting up counts for little

void thresholding(benchmark::State& state) {
  Problem problem(1000, 1000, state.range(0));
  SingularValueThresholding<double> threshold(problem.context.pool, problem.context.random);
  problem.time(state, [&] { return threshold(problem.data, kThreshold); });
}

void thresholding_plain(benchmark::State& state) {
  Problem problem(1000, 1000, state.range(0));
  problem.time(state, [&] {
    const Eigen::BDCSVD<Matrix, Eigen::ComputeThinU | Eigen::ComputeThinV> svd(problem.data);
    return Vec<double>((svd.singularValues().array() - kThreshold).max(0));
  });
}

void shrinkage(benchmark::State& state) {
  Problem problem(1000, 1000, 10);
  problem.time(state, [&] {
    for (auto column : problem.data.colwise()) column *= shrinkage_factor(column.norm(), 1e-12);
    return problem.data(0);
  });
}

void shrinkage_plain(benchmark::State& state) {
  Problem problem(1000, 1000, 10);
  problem.time(state, [&] {
    const Vec<double> factors = (1 - 1e-12 / problem.data.colwise().norm().array()).max(0);
    return Matrix(problem.data * factors.asDiagonal());
  });
}

void admm_iteration(benchmark::State& state) {
  Problem problem(1000, 1000, state.range(0), 95, state.range(1));
  const ColumnSet<double> columns = problem.in_memory();
  const AdmmSettings settings{{}, 0, kIterations, false};
  problem.time(
      state, [&] { return admm(problem.context, columns, problem.subspace.center, settings); },
      kIterations);
}

void filter(benchmark::State& state) {
  Problem problem(2000, 4000, state.range(0), state.range(1), state.range(2));
  const ColumnSet<double> columns(problem.context.pool, problem.reader());
  problem.time(state, [&] {
    return MeasurePass<double>{problem.subspace.factors(1)}.map(problem.context, columns);
  });
}

void filter_plain(benchmark::State& state) {
  Problem problem(2000, 500, state.range(0), state.range(1));
  problem.time(state, [&] {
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
  const RefineSettings settings{1e-14, kIterations, -kInfinity};
  problem.time(
      state, [&] { return refine(problem.context, columns, problem.subspace, settings); },
      kIterations);
}

#define KERNEL(name) BENCHMARK(name)->UseRealTime()->Unit(benchmark::kMillisecond)
KERNEL(thresholding)->ArgName("rank")->Arg(1)->Arg(10)->Arg(50);
KERNEL(thresholding_plain)->ArgName("rank")->Arg(10);
KERNEL(shrinkage);
KERNEL(shrinkage_plain);
KERNEL(admm_iteration)->ArgNames({"rank", "threads"})->ArgsProduct({{1, 10}, {1, 2}});
KERNEL(filter)
    ->ArgNames({"rank", "observed", "threads"})
    ->ArgsProduct({{1, 10, 30}, {30, 95}, {1, 2}});
KERNEL(filter_plain)->ArgNames({"rank", "observed"})->ArgsProduct({{1, 10, 30}, {30, 95}});
KERNEL(refinement_sweep)->ArgNames({"rank", "threads"})->ArgsProduct({{1, 10, 30}, {1, 2}});

}  // namespace
}  // namespace robustmc::detail
