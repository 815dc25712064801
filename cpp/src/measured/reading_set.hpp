// The samples that a fit learns from, with their operators. One that is shared is applied once for
// them all.
#pragma once

#include "input/operators.hpp"
#include "measured/sample.hpp"

namespace robustmc::detail::measured {

/// The mean over the samples of A_j^H A_j at their rows, as axes diag(values) axes^H. Without axes
/// it is diagonal.
template <class S>
struct Gram {
  Mat<S> axes;
  Reals values;  ///< Zero where nothing is measured.

  Mat<S> to_axes(MatIn<S> x) const {
    return axes.size() ? product<S>(axes, x, Product::adjoint_left) : Mat<S>(x);
  }
  Mat<S> from_axes(MatIn<S> x) const { return axes.size() ? product<S>(axes, x) : Mat<S>(x); }
};

template <class S>
class ReadingSet {
 public:
  /// A x for a shared operator, or else for each sample at its rows.
  using Images = std::vector<Mat<S>>;

  /// The operators must outlive it.
  ReadingSet(ThreadPool& pool, const Operators<S>& operators, std::vector<Reading<S>> readings)
      : pool_(&pool), operators_(&operators), readings_(std::move(readings)) {}

  ThreadPool& pool() const { return *pool_; }
  const Operators<S>& operators() const { return *operators_; }
  Index size() const { return length(readings_); }
  const Reading<S>& operator[](Index j) const { return readings_[j]; }
  double entries() const;

  /// With each reading replaced by change(its place). Those that are left with no cell go.
  ReadingSet changed(const std::function<Reading<S>(Index)>& change) const;

  Images measure(const Mat<S>& x) const;
  Mat<S> image(const Images& images, Index j) const;

  /// The sum of A_j^H b_j is built in three steps: `no_pull`, `add_pull` and `pulled`.
  Mat<S> no_pull(Index cols) const;
  void add_pull(Index j, const Mat<S>& b, Mat<S>& sum) const;
  Mat<S> pulled(const Mat<S>& sum) const;
  /// The sum of A_j^H change(j, A_j x), at each sample's rows.
  Mat<S> round_trip(const Mat<S>& x, const std::function<Mat<S>(Index, Mat<S>)>& change) const;

  /// With these weights on each sample's cells. It is exact where that is cheap, and otherwise the
  /// multiple of the identity that has the same trace.
  Gram<S> gram(const std::function<Reals(Index)>& weights) const;

  void for_each(const std::function<void(Index)>& visit) const;
  /// add(sum, j) for every sample, rounded alike for any number of threads.
  template <class Sum, class Add>
  Sum sum(const Sum& zero, const Add& add) const {
    Sum total = zero;
    std::vector<std::optional<Sum>> partial(pool_->size());
    pool_->reduce(
        parts(),
        [&](Index part, int worker) {
          partial[worker] = zero;
          for (Index j = part * size() / parts(); j < (part + 1) * size() / parts(); ++j) {
            pool_->checkpoint(worker);
            add(*partial[worker], j);
          }
        },
        [&](Index, int worker) { total += *partial[worker]; });
    return total;
  }

 private:
  Index parts() const { return std::clamp<Index>(size() / 8, 1, 16); }

  ThreadPool* pool_;
  const Operators<S>* operators_;
  std::vector<Reading<S>> readings_;
};

}  // namespace robustmc::detail::measured
