#include "fit/sweep.hpp"

#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"

namespace robustmc::detail {
namespace {

// Each row is pulled towards its old value with this share of its own weight, so that whatever the
// data leaves open in it stays as it was.
constexpr double kInertia = 1e-12;
// A row's matrix that is this small beside the one it was subtracted from has lost two digits.
constexpr double kFaintShare = 1e-2;
constexpr Index kRowsPerTask = 128;
// No feature is whitened by more than this beside a typical one, which keeps every square in range.
constexpr double kMostWhitening = 0x1p100;

// t = T_j, packed.
template <class S>
void column_moment(const Posterior<S>& posterior, Index j, double weight, Index terms, Vec<S>& t) {
  const auto c = posterior.coefficients.col(j);
  const Index k = c.size();
  if (terms > k) t.head(terms) << weight, weight * c;
  S* out = t.data() + t.size() - packed_size(k);
  const S* covariance = posterior.covariance.col(j).data();
  for (Index col = 0; col < k; ++col) {
    const S factor = weight * conj(c[col]);
    for (Index row = col; row < k; ++row) *out++ = *covariance++ + c[row] * factor;
  }
}

// Calls use(i, system, inertia) with the factored matrix of each row that has any weight.
template <class S, class Use>
void for_each_row(ThreadPool& pool, const SweepSums<S>& sums, Use use) {
  const Index terms = sums.right_sides.rows(), m = sums.right_sides.cols();
  if (terms == 0) return;
  pool.for_each(divide_up(m, kRowsPerTask), [&](Index task, int) {
    SmallSystem<S> system(terms);
    Vec<S> matrix = sums.shared;
    Reals inertia(terms);
    const Index first = task * kRowsPerTask;
    bool factored = false;
    for (Index i = first; i < std::min(first + kRowsPerTask, m); ++i) {
      if (sums.by_row.size() > 0) matrix = sums.shared + sums.by_row.col(i);
      if (sums.by_row.size() > 0 || i == first) {
        for (Index p = 0; p < terms; ++p)
          inertia[p] = kInertia * real(matrix[packed_diagonal(p, terms)]);
        system.set_packed(matrix.data());
        factored = system.factor(inertia, 0);
      }
      if (factored) use(i, system, inertia);
    }
  });
}

}  // namespace

template <class S>
SweepSums<S>::SweepSums(Index n_rows, Index n_terms)
    : right_sides(Mat<S>::Zero(n_terms, n_rows)),
      moment(Vec<S>::Zero(packed_size(n_terms))),
      shared(moment) {}

template <class S>
void SweepSums<S>::add(Projector<S>& projector, const Block<S>& block, Index first,
                       const Posterior<S>& posterior, const Reals& weights, bool by_share) {
  const Index terms = right_sides.rows();
  if (by_row.size() == 0 && !block.listed.empty() && !by_share)
    by_row.setZero(moment.size(), block.rows);
  const Mat<S> c = posterior.regressors(first, block.cols, terms);
  Vec<S> t(moment.size());
  for (Index j = 0; j < block.cols; ++j) {
    const double weight = weights[first + j];
    if (weight == 0) continue;
    column_moment(posterior, first + j, weight, terms, t);
    moment += t;
    count += 1;
    if (by_share) {
      shared += block.observed_share(j) * t;
      continue;
    }
    if (!block.packed) {
      shared += t;
      t = -t;
    }
    kernels<S>().add_to_columns(t.data(), block.column(j).listed, block.column(j).n_listed,
                                panel<S>(by_row));
  }
  Mat<S> weighted = scaled_columns<S>(c, weights.segment(first, block.cols));
  if (!by_share) return block.accumulate(weighted, projector.centered(block), right_sides);
  block.accumulate(weighted,
                   projector.residual(block, posterior.coefficients.middleCols(first, block.cols)),
                   right_sides);
  for (Index j = 0; j < block.cols; ++j) weighted.col(j) *= block.observed_share(j);
  add_product<S>(right_sides, product<S>(weighted, c, Product::adjoint_right),
                 current_rows(projector.subspace()));
}

template <class S>
void SweepSums<S>::operator+=(const SweepSums& other) {
  right_sides += other.right_sides;
  moment += other.moment;
  shared += other.shared;
  count += other.count;
  if (by_row.size() == 0) {
    by_row = other.by_row;
  } else if (other.by_row.size() > 0) {
    by_row += other.by_row;
  }
}

template <class S>
Indices SweepSums<S>::faint_rows() const {
  const Index terms = right_sides.rows();
  Indices rows;
  for (Index i = 0; i < by_row.cols(); ++i) {
    bool faint = false;
    for (Index p = 0; p < terms; ++p) {
      const Index place = packed_diagonal(p, terms);
      faint |= real(shared[place] + by_row(place, i)) < kFaintShare * real(shared[place]);
    }
    if (faint) rows.push_back(i);
  }
  return rows;
}

template <class S>
void SweepSums<S>::add_directly(const Block<S>& block, Index first, const Posterior<S>& posterior,
                                const Reals& weights, const Indices& rows, Mat<S>& out) const {
  Vec<S> t(moment.size());
  for (Index j = 0; j < block.cols; ++j) {
    if (weights[first + j] == 0) continue;
    column_moment(posterior, first + j, weights[first + j], right_sides.rows(), t);
    for (Index p = 0; p < length(rows); ++p) {
      if (block.column(j).observes(rows[p])) out.col(p) += t;
    }
  }
}

template <class S>
void SweepSums<S>::replace_rows(const Indices& rows, const Mat<S>& direct) {
  by_row.colwise() += shared;
  shared.setZero();
  for (Index p = 0; p < length(rows); ++p) by_row.col(rows[p]) = direct.col(p);
}

template <class S>
SweepSums<S> sweep_sums(const ColumnSet<S>& columns, const Subspace<S>& subspace,
                        const Posterior<S>& posterior, const Reals& weights) {
  std::vector<Projector<S>> projectors(columns.pool().size(), Projector<S>(subspace));
  SweepSums<S> sums =
      columns.sum(SweepSums<S>(columns.rows(), subspace.terms()),
                  [&](SweepSums<S>& sum, const Block<S>& block, Index first, int worker) {
                    sum.add(projectors[worker], block, first, posterior, weights, false);
                  });
  const Indices faint = sums.faint_rows();
  if (faint.empty()) return sums;
  const Mat<S> zero = Mat<S>::Zero(sums.moment.size(), length(faint));
  const auto add = [&](Mat<S>& sum, const Block<S>& block, Index first, int) {
    sums.add_directly(block, first, posterior, weights, faint, sum);
  };
  sums.replace_rows(faint, columns.sum(zero, add));
  return sums;
}

template <class S>
Mat<S> current_rows(const Subspace<S>& subspace) {
  const Index k = subspace.rank();
  Mat<S> rows = Mat<S>::Zero(k + subspace.centered(), subspace.rows());
  rows.bottomRows(k) = subspace.directions.rows.topRows(k);
  return rows;
}

template <class S>
Mat<S> solve_rows(ThreadPool& pool, const Subspace<S>& old, const SweepSums<S>& sums) {
  Mat<S> rows = current_rows(old);
  for_each_row(pool, sums, [&](Index i, SmallSystem<S>& system, const Reals& inertia) {
    rows.col(i) = sums.right_sides.col(i).array() + inertia * rows.col(i).array();
    system.solve_lower(&rows(0, i));
    system.solve_upper(&rows(0, i));
  });
  return rows;
}

template <class S>
Mat<S> invert_rows(ThreadPool& pool, const SweepSums<S>& sums) {
  Mat<S> inverses = Mat<S>::Zero(sums.moment.size(), sums.right_sides.cols());
  for_each_row(pool, sums, [&](Index i, SmallSystem<S>& system, const Reals&) {
    system.invert(&inverses(0, i));
  });
  return inverses;
}

template <class S>
Subspace<S> subspace_of_rows(const Subspace<S>& old, const Mat<S>& rows, const SweepSums<S>& sums,
                             const Reals& noise) {
  const Index k = old.rank(), terms = rows.rows();
  if (sums.count == 0) return old;
  // With the constant first, the Cholesky factor of the moment holds the coefficients' weighted
  // mean in its first column, and the root of their covariance about that mean in the rest.
  const Mat<S> root = semidefinite_root<S>(unpack(sums.moment.data(), terms) / sums.count);
  const Mat<S> loadings = product<S>(rows, root, Product::adjoint_left);
  Mat<S> center = old.center.columns;
  if (old.centered())
    center += scaled_rows<S>(loadings.col(0) / root(0, 0), old.row_factors().inverse());
  return with_noise<S>(old, loadings.rightCols(k), center, noise);
}

template <class S>
Subspace<S> with_noise(const Subspace<S>& old, MatIn<S> loadings, MatIn<S> center,
                       const Reals& noise) {
  const Svd<S> axes = svd<S>(scaled_rows<S>(loadings, noise.rsqrt()));
  if ((noise == noise[0]).all()) return {axes.u, axes.values, center, old.whitening};
  // The common noise variance is kept apart, so the whitening has a geometric mean of 1.
  const Reals logs = old.row_factors().log() - noise.log() / 2;
  return {axes.u, axes.values, center,
          (logs - logs.mean()).exp().max(1 / kMostWhitening).min(kMostWhitening)};
}

#define INSTANTIATE(S)                                                                             \
  template struct SweepSums<S>;                                                                    \
  template SweepSums<S> sweep_sums<S>(const ColumnSet<S>&, const Subspace<S>&,                     \
                                      const Posterior<S>&, const Reals&);                          \
  template Subspace<S> with_noise<S>(const Subspace<S>&, MatIn<S>, MatIn<S>, const Reals&);        \
  template Mat<S> current_rows<S>(const Subspace<S>&);                                             \
  template Mat<S> solve_rows<S>(ThreadPool&, const Subspace<S>&, const SweepSums<S>&);             \
  template Mat<S> invert_rows<S>(ThreadPool&, const SweepSums<S>&);                                \
  template Subspace<S> subspace_of_rows<S>(const Subspace<S>&, const Mat<S>&, const SweepSums<S>&, \
                                           const Reals&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
