#include "convex/admm.hpp"

#include <array>

#include "convex/observation.hpp"
#include "linalg/products.hpp"
#include "linalg/shrinkage.hpp"
#include "runtime/abandon.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

// The first threshold, over the largest singular value: just that one gets through.
constexpr double kFirstThreshold = 0.8;
// The penalty changes by this factor at a time.
constexpr double kPenaltyStep = 1.5;
// The penalty stays put while the two residuals are within the band of each other. The primal one
// counts tenfold, which makes for the fewest iterations.
constexpr double kBalanceBand = 3, kPrimalWeight = 10;
// Power iterations for the largest singular value, which only sets the first penalty.
constexpr int kPowerIterations = 4;
// Arrays of the matrix's size that are held at once: D, Y, Z and a copy of one. A decomposition
// takes as many again of the size of the smaller Gram matrix.
constexpr double kDenseArrays = 4;

// Several sums in one pass over arrays of `count` numbers. add(at, sums) adds to each the terms of
// a few places, where at(array) is the array there.
template <int kSums, class Add>
[[gnu::flatten]] std::array<double, kSums> sums_over(Index count, Add add) {
  std::array<double, kSums> totals{};
  const auto run = [&](auto lanes, Index begin, Index end) {
    using Lanes = decltype(lanes);
    std::array<Lanes, kSums> sums;
    sums.fill(lanes);
    for (Index i = begin; i < end; i += lanes.size()) {
      add(
          [i](auto* array) {
            constexpr bool kConst = std::is_const_v<std::remove_pointer_t<decltype(array)>>;
            return Eigen::Map<std::conditional_t<kConst, const Lanes, Lanes>>(array + i);
          },
          sums);
    }
    for (int s = 0; s < kSums; ++s) totals[s] += sums[s].sum();
  };
  const Index whole = count / kTile * kTile;
  run(Eigen::Array<double, kTile, 1>::Zero().eval(), 0, whole);
  run(Eigen::Array<double, 1, 1>::Zero().eval(), whole, count);
  return totals;
}

// With D = R(M), penalty mu and multiplier Y, one iteration is
//   L = threshold(Z, 1 / mu),  T = D - R(L) + Y / mu,  S = shrink(T, lam / mu),  Y = mu (T - S),
//   Z = L + R^H(D - R(L) - S + Y / mu).
// Every column of Y then has norm at most lam, so Y / max(1, |Y|_2) is feasible for the dual,
// max Re<Y, D>, and bounds the optimum from below.
template <class S>
class Admm {
 public:
  Admm(Context& context, const ColumnSet<S>& columns, const AdmmSettings& settings)
      : context_(context),
        columns_(columns),
        observation_(columns),
        settings_(settings),
        lam_(settings.lam.value_or(
            1 / std::sqrt(std::log(std::max(2.0, static_cast<double>(columns.size())))))),
        threshold_(context.pool, context.random),
        data_(columns.n_blocks()),
        multiplier_(columns.n_blocks()),
        z_(Mat<S>::Zero(columns.rows(), columns.size())),
        scratch_(context.pool.size()) {}

  AdmmResult<S> solve(const TallMatrix<S>& center) {
    AdmmResult<S> result{{Mat<S>(z_.rows(), 0), {}, Mat<S>(z_.cols(), 0)}, lam_};
    const double unit = load(center), data_norm = z_.norm();
    if (data_norm == 0) return result;

    double penalty = 1 / (kFirstThreshold * largest_singular_value()), next = penalty;
    Totals totals;
    result.converged = false;
    for (Index i = 0; i < settings_.max_iter && !result.converged && !context_.stopped(); ++i) {
      penalty = std::exchange(next, next * penalty_factor(totals, data_norm));
      result.low_rank = threshold_(z_, 1 / penalty);
      totals = update(result.low_rank, penalty, next);
      result.objective = result.low_rank.values.sum() + lam_ * totals.misfit;

      const double primal = std::sqrt(totals.primal) / data_norm;
      context_.report_iteration("admm", result.low_rank.values.size(), primal);
      result.converged = settings_.to_optimum ? certify(result, totals) : primal <= settings_.tol;
    }
    if (settings_.to_optimum && !result.converged) {
      result.gap = gap(result, totals, spectral_norm(multiplier_gram()));
    }
    result.low_rank.values *= unit;
    result.objective *= unit;
    return result;
  }

 private:
  struct Totals {
    double primal = 0;      // |D - R(L) - S|^2
    double dual = 0;        // |Y - mu (Z - L)|^2: how far Y is from a subgradient of |L|_*
    double multiplier = 0;  // |Y|^2
    double misfit = 0;      // |D - R(L)|_2,1
    double dual_value = 0;  // Re<Y, D>

    void operator+=(const Totals& other) {
      primal += other.primal;
      dual += other.dual;
      multiplier += other.multiplier;
      misfit += other.misfit;
      dual_value += other.dual_value;
    }
  };

  // Sets D and Z, scaled so that the longest column has unit norm. Returns that column's norm.
  double load(const TallMatrix<S>& center) {
    Reals norms(z_.cols()), factors(z_.cols());
    columns_.for_each_in_order([&](const Block<S>& block, Index first, int) {
      Vec<S>& data = data_[columns_.block_of(first)];
      data.setZero(block.n_values());
      if (center.rank() > 0)
        observation_.observe(block, first, center.columns.replicate(1, block.cols), data.data());
      data = Eigen::Map<const Vec<S>>(block.values.data(), data.size()) - data;
      for (Index j = 0; j < block.cols; ++j) {
        const MaskedVector<S> column = block.column(j, data.data());
        const double share =
            static_cast<double>(column.observed()) / static_cast<double>(z_.rows());
        const double norm = norms[first + j] = std::sqrt(column.squared_norm());
        factors[first + j] = norm == 0                     ? 0
                             : settings_.normalize_columns ? std::sqrt(share) / norm
                                                           : block.gain[j];
      }
    });
    const double unit = (norms * factors).maxCoeff();
    if (unit == 0) return 0;
    columns_.for_each([&](const Block<S>& block, Index first, int) {
      Vec<S>& data = data_[columns_.block_of(first)];
      for (Index j = 0; j < block.cols; ++j) {
        data.segment(block.offset(j), block.column(j).size) *= factors[first + j] / unit;
      }
      multiplier_[columns_.block_of(first)].setZero(data.size());
      observation_.add_to(block, first, data.data(), z_.middleCols(first, block.cols));
    });
    return unit;
  }

  double largest_singular_value() {
    Mat<S> v = random_matrix<S>(z_.cols(), 1, context_.random);
    for (int i = 0; i < kPowerIterations; ++i) {
      v = product<S>(z_, product<S>(z_, v.normalized()), Product::adjoint_left);
    }
    return std::sqrt(v.norm());
  }

  // A larger penalty lowers the primal residual and raises the dual one: keep the two in balance.
  double penalty_factor(const Totals& totals, double data_norm) const {
    if (!settings_.to_optimum || totals.multiplier == 0) return kPenaltyStep;
    const double primal = std::sqrt(totals.primal) / data_norm * kPrimalWeight;
    const double dual = std::sqrt(totals.dual / totals.multiplier);
    if (primal > kBalanceBand * dual) return kPenaltyStep;
    return dual > kBalanceBand * primal ? 1 / kPenaltyStep : 1;
  }

  // Takes y to the new multiplier, and t from R(L) to what Z adds to L. Every step is linear over
  // the reals, so a complex number counts as two.
  void update_column(const S* data, S* multiplier, S* fitted, Index size, double penalty,
                     double next_penalty, Totals& sum) const {
    const auto* d = reinterpret_cast<const double*>(data);
    auto *y = reinterpret_cast<double*>(multiplier), *t = reinterpret_cast<double*>(fitted);
    const Index count = size * (kIsComplex<S> ? 2 : 1);
    const double step = 1 / penalty, next_step = 1 / next_penalty;
    const auto [misfit, squares] = sums_over<2>(count, [&](auto at, auto& sums) {
      const auto residual = (at(d) - at(t)).eval();
      const auto shifted = (residual + at(y) * step).eval();
      at(t) = shifted;
      sums[0] += residual.square();
      sums[1] += shifted.square();
    });
    const double factor = penalty * (1 - shrinkage_factor(std::sqrt(squares), lam_ * step));
    const auto [moved, dual_value] = sums_over<2>(count, [&](auto at, auto& sums) {
      const auto next = (at(t) * factor).eval();
      const auto change = ((next - at(y)) * step).eval();
      sums[0] += change.square();
      sums[1] += next * at(d);
      at(y) = next;
      at(t) = change + next * next_step;
    });
    sum.misfit += std::sqrt(misfit);
    sum.primal += moved;
    sum.multiplier += squares * square(factor);
    sum.dual_value += dual_value;
  }

  // Updates S, Y and Z in one pass.
  Totals update(const Svd<S>& l, double penalty, double next_penalty) {
    const Mat<S> scaled = l.u * l.values.matrix().asDiagonal();
    return columns_.sum(Totals{}, [&](Totals& sum, const Block<S>& block, Index first, int worker) {
      auto signals = scratch_[worker].signals.matrix(block.rows, block.cols).setZero();
      add_product<S>(signals, scaled, l.v.middleRows(first, block.cols), Product::adjoint_right);
      Eigen::Map<Vec<S>> work(scratch_[worker].values.reserve(block.n_values()), block.n_values());
      observation_.observe(block, first, signals, work.data());

      const Vec<S>& data = data_[columns_.block_of(first)];
      Vec<S>& multiplier = multiplier_[columns_.block_of(first)];
      for (Index j = 0; j < block.cols; ++j) {
        const Index offset = block.offset(j), size = block.column(j).size;
        update_column(data.data() + offset, multiplier.data() + offset, work.data() + offset, size,
                      penalty, next_penalty, sum);
      }
      auto z = z_.middleCols(first, block.cols);
      if (settings_.to_optimum) {
        z = penalty * (signals - z);
        observation_.add_to(block, first, multiplier.data(), z);
        sum.dual += sum_of_squares(z.data(), z.size());
      }
      z = signals;
      observation_.add_to(block, first, work.data(), z);
    });
  }

  static double gap(const AdmmResult<S>& result, const Totals& totals, double multiplier_norm) {
    const double bound = std::max(0.0, totals.dual_value) / std::max(1.0, multiplier_norm);
    return std::max(0.0, 1 - bound / result.objective);
  }

  // The dual residual bounds |Y|_2 - 1 only if the thresholding was exact, so it merely says when
  // to try. The proof is a Cholesky factorisation of norm^2 I - Y^H Y.
  bool certify(AdmmResult<S>& result, const Totals& totals) {
    const double norm = 1 + std::sqrt(totals.dual) + settings_.tol / 16;
    result.gap = gap(result, totals, norm);
    if (result.gap > settings_.tol) return false;
    Mat<S> slack = -multiplier_gram();
    slack.diagonal().array() += square(norm);
    const Index size = slack.rows();
    if (abandonably(context_.pool, size,
                    [lower = std::move(slack)]() mutable { return cholesky<S>(lower); }))
      return true;
    threshold_.make_next_exact();
    return false;
  }

  Mat<S> multiplier_gram() {
    Mat<S> y = Mat<S>::Zero(z_.rows(), z_.cols());
    columns_.for_each([&](const Block<S>& block, Index first, int) {
      observation_.add_to(block, first, multiplier_[columns_.block_of(first)].data(),
                          y.middleCols(first, block.cols));
    });
    return smaller_gram<S>(context_.pool, y);
  }

  double spectral_norm(const Mat<S>& gram) {
    const double top =
        abandonably(context_.pool, gram.rows(), [gram] { return eigenpairs<S>(gram).values[0]; });
    return std::sqrt(std::max(0.0, top));
  }

  struct Scratch {
    Buffer<S> signals;
    Buffer<S> values;
  };

  Context& context_;
  const ColumnSet<S>& columns_;
  Observation<S> observation_;
  const AdmmSettings settings_;
  const double lam_;
  SingularValueThresholding<S> threshold_;
  std::vector<Vec<S>> data_;        // D, block by block
  std::vector<Vec<S>> multiplier_;  // Y, likewise
  Mat<S> z_;
  std::vector<Scratch> scratch_;
};

}  // namespace

template <class S>
void require_admm_room(Index rows, Index cols) {
  const Index side = std::min(rows, cols);
  require_room(kDenseArrays * (bytes_of<S>(rows, cols) + bytes_of<S>(side, side)),
               "the convex program on a dense ", rows, " x ", cols,
               " matrix; recover with its default method and refinement holds no such matrix");
}

template <class S>
AdmmResult<S> admm(Context& context, const ColumnSet<S>& columns, const TallMatrix<S>& center,
                   const AdmmSettings& settings) {
  return Admm<S>(context, columns, settings).solve(center);
}

#define INSTANTIATE(S)                                                                \
  template void require_admm_room<S>(Index, Index);                                   \
  template AdmmResult<S> admm<S>(Context&, const ColumnSet<S>&, const TallMatrix<S>&, \
                                 const AdmmSettings&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
