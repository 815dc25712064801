#include "fit/newton.hpp"

namespace robustmc::detail {
namespace {

// The step is only as good as the linearisation, so its equations need not be solved more finely.
constexpr double kResidualReduction = 1e-2;
// Turning the subspace within itself changes nothing, so the equations are singular without this.
constexpr double kDamping = 1e-4;
constexpr Index kRowsPerProduct = 512;

template <class S>
double inner(const Mat<S>& a, const Mat<S>& b) {
  return real(a.reshaped().dot(b.reshaped()));
}

// With H the rows' own matrices, P_j the posterior covariance and R_j the observation of column j,
// the step D solves  H D - sum_j w_j R_j^H U P_j U^H R_j D c_j c_j^H = gradient.
template <class S>
class NewtonSystem {
 public:
  NewtonSystem(const ColumnSet<S>& columns, const Subspace<S>& subspace,
               const Posterior<S>& posterior, const Reals& weights, const SweepSums<S>& sums)
      : columns_(columns),
        subspace_(subspace),
        posterior_(posterior),
        weights_(weights),
        sums_(sums),
        inverses_(invert_rows(columns.pool(), sums)),
        values_(columns.pool().size()) {}

  Mat<S> precondition(const Mat<S>& x) const {
    return by_rows(
        x, [&](Index i, S* out) { add_packed_product(&inverses_(0, i), x.rows(), &x(0, i), out); });
  }

  Mat<S> apply_rows(const Mat<S>& x) const {
    return by_rows(x, [&](Index i, S* out) {
      const Vec<S> matrix = sums_.row_matrix(i);
      add_packed_product(matrix.data(), x.rows(), &x(0, i), out);
    });
  }

  Mat<S> apply(const Mat<S>& x) {
    const TallMatrix<S> step(Mat<S>(x.adjoint()));
    const Index k = subspace_.rank();
    const Mat<S> zero = Mat<S>::Zero(x.rows(), x.cols());
    const auto add = [&](Mat<S>& sum, const Block<S>& block, Index first, int worker) {
      const Mat<S> c = posterior_.regressors(first, block.cols, x.rows());
      const Mat<S> weighted = scaled_columns<S>(c, weights_.segment(first, block.cols));
      auto values = values_[worker].matrix(block.n_values(), 1);
      block.subtract(step, c, values.setZero().data(), values.data());
      Mat<S> along(k, block.cols), moved = Mat<S>::Zero(k, block.cols);
      block.correlate(subspace_.directions, values.data(), along);
      for (Index j = 0; j < block.cols && k > 0; ++j) {
        add_packed_product(&posterior_.covariance(0, first + j), k, &along(0, j), &moved(0, j));
      }
      if (block.has_bases()) {
        // H holds only the mean of R_j^H R_j: trade that for the real thing, left in `values`.
        add_mean_observation(block, c, weighted, x, sum);
      } else {
        values.setZero();
      }
      block.subtract(subspace_.directions, moved, values.data(), values.data());
      block.accumulate(weighted, values.data(), sum);
    };
    const Mat<S> absorbed = columns_.sum(zero, add);
    return apply_rows(x) - (1 - kDamping) * absorbed;
  }

 private:
  template <class Add>
  Mat<S> by_rows(const Mat<S>& x, Add add) const {
    Mat<S> out = Mat<S>::Zero(x.rows(), x.cols());
    columns_.pool().for_each(divide_up(x.cols(), kRowsPerProduct), [&](Index task, int) {
      const Index first = task * kRowsPerProduct;
      for (Index i = first; i < std::min(first + kRowsPerProduct, x.cols()); ++i)
        add(i, &out(0, i));
    });
    return out;
  }

  const ColumnSet<S>& columns_;
  const Subspace<S>& subspace_;
  const Posterior<S>& posterior_;
  const Reals& weights_;
  const SweepSums<S>& sums_;
  const Mat<S> inverses_;
  std::vector<Buffer<S>> values_;
};

}  // namespace

template <class S>
Mat<S> newton_rows(const ColumnSet<S>& columns, const Subspace<S>& subspace,
                   const Posterior<S>& posterior, const Reals& weights, const SweepSums<S>& sums,
                   const Mat<S>& swept, Index max_iter) {
  NewtonSystem<S> system(columns, subspace, posterior, weights, sums);
  Mat<S> rows = current_rows(subspace), direction = swept - rows;
  Mat<S> residual = system.apply_rows(direction);
  double size = inner(residual, direction);
  const double enough = square(kResidualReduction) * size;
  for (Index i = 0; i < max_iter && size > enough; ++i) {
    const Mat<S> image = system.apply(direction);
    const double curvature = inner(direction, image);
    if (!(curvature > 0)) break;
    rows += size / curvature * direction;
    residual -= size / curvature * image;
    const Mat<S> preconditioned = system.precondition(residual);
    const double before = std::exchange(size, inner(residual, preconditioned));
    direction = preconditioned + size / before * direction;
  }
  return rows;
}

#define INSTANTIATE(S)                                                                         \
  template Mat<S> newton_rows<S>(const ColumnSet<S>&, const Subspace<S>&, const Posterior<S>&, \
                                 const Reals&, const SweepSums<S>&, const Mat<S>&, Index);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
