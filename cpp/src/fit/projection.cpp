#include "fit/projection.hpp"

#include "linalg/decompositions.hpp"
#include "runtime/abandon.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

// The slow directions, which the step is for, have a small part in the gradient, so the equations
// are solved this finely.
constexpr double kResidualReduction = 1e-3;
constexpr Index kLeastIterations = 8;
// An iteration takes about as long as this many operations of a factorisation, for each observed
// entry and term.
constexpr double kIterationCost = 32;
// No larger matrix is factored: it takes 130 MB, and a second.
constexpr Index kMostFactored = 4096;
constexpr Index kRowsPerProduct = 512, kColumnsPerProduct = 64;

template <class S>
double inner(const Mat<S>& a, const Mat<S>& b) {
  return real(a.reshaped().dot(b.reshaped()));
}

// The matrix whose column i is matrix_of(i), packed, times that of x.
template <class S, class MatrixOf>
Mat<S> by_rows(ThreadPool& pool, const Mat<S>& x, MatrixOf matrix_of) {
  Mat<S> out = Mat<S>::Zero(x.rows(), x.cols());
  pool.for_each(divide_up(x.cols(), kRowsPerProduct), [&](Index task, int) {
    const Index first = task * kRowsPerProduct;
    for (Index i = first; i < std::min(first + kRowsPerProduct, x.cols()); ++i)
      add_packed_product(matrix_of(i).data(), x.rows(), &x(0, i), &out(0, i));
  });
  return out;
}

}  // namespace

template <class S>
Projection<S>::Projection(const ColumnSet<S>& columns, const Subspace<S>& subspace,
                          const Posterior<S>& posterior, const Reals& weights,
                          const SweepSums<S>& sums)
    : columns_(columns),
      subspace_(subspace),
      posterior_(posterior),
      weights_(weights),
      sums_(sums),
      values_(columns.pool().size()) {
  // From the residuals themselves. As a difference of the sweep's sums it would have rounding
  // errors, which the slow directions magnify.
  const Index terms = subspace.terms(), k = subspace.rank();
  std::vector<Projector<S>> projectors(columns.pool().size(), Projector<S>(subspace));
  const Mat<S> zero = Mat<S>::Zero(terms, columns.rows());
  gradient_ = columns.sum(zero, [&](Mat<S>& sum, const Block<S>& block, Index first, int worker) {
    const Mat<S> c = posterior.regressors(first, block.cols, terms);
    block.accumulate(scaled_columns<S>(c, weights.segment(first, block.cols)),
                     projectors[worker].residual(block, c.bottomRows(k)), sum);
  });
  if ((subspace.strength < kMostStrength).any()) {
    const Reals faint = 0x1p-200 * weights;  // leaves only the covariances in the sums
    gradient_ -=
        times_rows(sweep_sums(columns, subspace, posterior, faint), current_rows(subspace));
  }

  Vec<S> mean = sums.shared;
  if (sums.by_row.size() > 0) mean += sums.by_row.rowwise().mean();
  diagonal_ = unpack(mean.data(), terms).diagonal().real();
  if (k > 0) diagonal_.tail(k) = diagonal_.tail(k).mean();
}

template <class S>
Mat<S> Projection<S>::times_rows(const SweepSums<S>& sums, const Mat<S>& x) const {
  return by_rows(columns_.pool(), x, [&](Index i) { return sums.row_matrix(i); });
}

template <class S>
Mat<S> Projection<S>::inverse_rows(const Reals& ridge) const {
  SweepSums<S> damped = sums_;
  for (Index p = 0; p < ridge.size(); ++p)
    damped.shared[packed_diagonal(p, ridge.size())] += ridge[p];
  return invert_rows(columns_.pool(), damped);
}

template <class S>
Mat<S> Projection<S>::absorbed(const Mat<S>& x) {
  const TallMatrix<S> step(Mat<S>(x.adjoint()));
  const Index k = subspace_.rank();
  const auto add = [&](Mat<S>& sum, const Block<S>& block, Index first, int worker) {
    const Mat<S> c = posterior_.regressors(first, block.cols, x.rows());
    const Mat<S> weighted = scaled_columns<S>(c, weights_.segment(first, block.cols));
    auto values = values_[worker].matrix(block.n_values(), 1);
    block.subtract(step, c, values.setZero().data(), values.data());
    Mat<S> along(k, block.cols), moved = Mat<S>::Zero(k, block.cols);
    block.correlate(subspace_.directions, values.data(), along);
    for (Index j = 0; j < block.cols && k > 0; ++j)
      add_packed_product(&posterior_.covariance(0, first + j), k, &along(0, j), &moved(0, j));
    values.setZero();
    block.subtract(subspace_.directions, moved, values.data(), values.data());
    block.accumulate(weighted, values.data(), sum);
  };
  return columns_.sum(Mat<S>(Mat<S>::Zero(x.rows(), x.cols())), add);
}

// Column packed_size(i) + l holds the block of the rows i >= l. For one i, those are two products
// over the columns that observe it.
template <class S>
Mat<S> Projection<S>::absorbed_blocks() const {
  const Index terms = subspace_.terms(), k = subspace_.rank(), m = columns_.rows(),
              n = columns_.size();
  const Mat<S> c = posterior_.regressors(0, n, terms);
  require_room(bytes_of<bool>(m, n), "a Newton step for ", n, " columns");
  Eigen::ArrayXX<bool> observes = Eigen::ArrayXX<bool>::Zero(m, n);
  Indices lowest(n, m);  // of the rows that each column observes
  columns_.for_each([&](const Block<S>& block, Index first, int) {
    for (Index j = first; j < first + block.cols; ++j) {
      if (weights_[j] == 0) continue;
      block.column(j - first).for_each_observed([&](Index i, S) {
        observes(i, j) = true;
        lowest[j] = std::min(lowest[j], i);
      });
    }
  });
  Mat<S> blocks = Mat<S>::Zero(terms * terms, packed_size(m));
  columns_.pool().for_each(m, [&](Index task, int worker) {
    const Index i = m - 1 - task;  // the longest first
    Indices some;
    const auto add_some = [&] {
      columns_.pool().checkpoint(worker);
      Index from = i;
      Mat<S> pulls = Mat<S>::Zero(k, length(some)), moments(terms * terms, length(some));
      for (Index p = 0; p < length(some); ++p) {
        for (Index t = 0, j = some[p]; t < terms; ++t)
          moments.col(p).segment(t * terms, terms) = weights_[j] * conj(c(t, j)) * c.col(j);
      }
      for (Index p = 0; p < length(some) && k > 0; ++p) {
        from = std::min(from, lowest[some[p]]);
        add_packed_product(&posterior_.covariance(0, some[p]), k, &subspace_.directions.rows(0, i),
                           &pulls(0, p));
      }
      const Index count = i + 1 - from;
      Mat<S> hats = product<S>(subspace_.directions.columns.middleRows(from, count), pulls);
      for (Index p = 0; p < length(some); ++p) {
        const bool* seen = &observes(from, some[p]);
        for (Index l = 0; l < count; ++l)
          hats(l, p) = conj(hats(l, p)) * static_cast<double>(seen[l]);
      }
      add_product<S>(blocks.middleCols(packed_size(i) + from, count), moments, hats,
                     Product::adjoint_right);
      some.clear();
    };
    for (Index j = 0; j < n; ++j) {
      if (observes(i, j)) some.push_back(j);
      if (length(some) == kColumnsPerProduct || (j == n - 1 && !some.empty())) add_some();
    }
  });
  return blocks;
}

template <class S>
Mat<S> Projection<S>::factor(Damping damping) {
  const Index terms = subspace_.terms(), m = columns_.rows(), n = terms * m;
  if (blocks_.size() == 0) {
    require_room(2 * bytes_of<S>(n, n), "a Newton step in ", n, " unknowns");
    blocks_ = absorbed_blocks();
  }
  Mat<S> matrix(n, n), step = gradient_.reshaped();
  for (Index i = 0; i < m; ++i) {
    for (Index l = 0; l <= i; ++l) {
      matrix.block(i * terms, l * terms, terms, terms) =
          (damping.to_sweep - 1) * blocks_.col(packed_size(i) + l).reshaped(terms, terms);
    }
    auto diagonal_block = matrix.block(i * terms, i * terms, terms, terms);
    const Mat<S> row = unpack(sums_.row_matrix(i).data(), terms);
    diagonal_block += row;
    // A row that nothing observes stays as it is.
    for (Index p = 0; p < terms; ++p)
      diagonal_block(p, p) += (damping.even + kEpsilon) * diagonal_[p];
  }
  matrix = abandonably(columns_.pool(), n, [lower = std::move(matrix)]() mutable {
    return cholesky<S>(lower) ? std::move(lower) : Mat<S>();
  });
  if (matrix.size() == 0) return Mat<S>::Zero(terms, m);
  solve_lower<S>(matrix, step);
  for (Index p = n - 1; p >= 0; --p) {
    const Index rest = n - 1 - p;
    step(p) = (step(p) - matrix.col(p).tail(rest).dot(step.col(0).tail(rest))) / matrix(p, p);
  }
  return step.reshaped(terms, m);
}

template <class S>
bool Projection<S>::iterate(Damping damping, Index most, Mat<S>& step) {
  const Reals ridge = damping.even * diagonal_;
  const Mat<S> inverses = inverse_rows(ridge);
  const auto precondition = [&](const Mat<S>& x) {
    return by_rows(columns_.pool(), x, [&](Index i) { return inverses.col(i); });
  };
  Mat<S> residual = gradient_, direction = precondition(residual);
  step.setZero(residual.rows(), residual.cols());
  double size = inner(residual, direction);
  const double enough = square(kResidualReduction) * size;
  for (Index i = 0; i < most && size > enough; ++i) {
    passes_ += 1;
    const Mat<S> image = times_rows(sums_, direction) + scaled_rows<S>(direction, ridge) -
                         (1 - damping.to_sweep) * absorbed(direction);
    const double curvature = inner(direction, image);
    if (!(curvature > 0)) break;
    step += size / curvature * direction;
    residual -= size / curvature * image;
    const Mat<S> preconditioned = precondition(residual);
    const double before = std::exchange(size, inner(residual, preconditioned));
    direction = preconditioned + size / before * direction;
  }
  return size <= enough;
}

template <class S>
Mat<S> Projection<S>::step(Damping damping, bool& factored, Index most) {
  const Index unknowns = gradient_.size();
  const auto terms = static_cast<double>(subspace_.terms());
  const double operations = std::pow(static_cast<double>(unknowns), 3) / 3 +
                            posterior_.observed.square().sum() * square(terms);
  const double as_costly = operations / (kIterationCost * terms * (1 + posterior_.observed.sum()));
  const bool can_factor = unknowns <= kMostFactored && as_costly < static_cast<double>(most);
  if (can_factor) most = std::max(kLeastIterations, static_cast<Index>(as_costly));
  if (Mat<S> step; !(factored && can_factor) && (iterate(damping, most, step) || !can_factor))
    return step;
  factored = true;
  passes_ += as_costly;
  return factor(damping);
}

template <class S>
double Projection<S>::advantage(const Mat<S>& step) const {
  const Mat<S> inverses = invert_rows(columns_.pool(), sums_);
  const Mat<S> swept =
      by_rows(columns_.pool(), gradient_, [&](Index i) { return inverses.col(i); });
  return inner(gradient_, step) /
         std::max(inner(gradient_, swept), std::numeric_limits<double>::min());
}

#define INSTANTIATE(S) template class Projection<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
