#pragma once

#include "input/block.hpp"
#include "model/subspace.hpp"

namespace robustmc::detail {

/// A centre below this is zero beside any column that the reader gives. Columns of zeros would
/// otherwise chase it down until their weights overflowed.
constexpr double kLeastCenterEnergy = 0x1p-300;

/// Fits the columns of a block to a subspace. It holds scratch memory: use one for each thread.
template <class S>
class Projector {
 public:
  explicit Projector(const Subspace<S>& subspace)
      : prior(subspace.strength.square().inverse()),
        no_prior(Reals::Constant(subspace.rank(), 1 / square(kMostStrength))),
        subspace_(&subspace),
        solver_(subspace.rank()),
        center_energy_(
            subspace.centered()
                ? std::max(
                      scaled_rows<S>(subspace.center.columns, subspace.row_factors()).squaredNorm(),
                      kLeastCenterEnergy)
                : 0) {}

  const Reals prior;     ///< The ridge that gives the posterior mean of the coefficients.
  const Reals no_prior;  ///< The ridge that gives plain least squares.

  /// From a strength of 1e10 on, the prior moves no digit and a second solve can be spared.
  bool shrinks() const { return (subspace_->strength < 1e10).any(); }

  const Subspace<S>& subspace() const { return *subspace_; }
  /// The squared norm of the whitened centre.
  double center_energy() const { return center_energy_; }

  /// Calls solve(j, solver) for each column j, with the solver set to that column's problem.
  template <class Solve>
  void for_each_column(const Block<S>& block, Solve solve) {
    const S* x = centered(block);
    auto correlation = correlation_.matrix(subspace_->rank(), block.cols);
    block.correlate(subspace_->directions, x, correlation);
    for (Index j = 0; j < block.cols; ++j) {
      solver_.set_problem(subspace_->directions, block.column(j, x), correlation.col(j).data());
      solve(j, solver_);
    }
  }

  /// The squared size that the rounding in column j's residual is relative to.
  double energy(const Block<S>& block, Index j) const;

  /// What takes results for column j back to working units. Beside a centre, a column that was
  /// enlarged in reading is still as good as zero, so its results are those of the true one.
  double gain(const Block<S>& block, Index j) const {
    return center_energy_ > 0 ? std::max(1.0, block.gain[j]) : block.gain[j];
  }

  /// The block's values less the centre, whitened, valid until the next call.
  const S* centered(const Block<S>& block);

  /// Those values less U c, valid until the next call. It is formed
  /// explicitly: |x|^2 - |Q^H x|^2 would lose half the digits that tell exact from noisy.
  const S* residual(const Block<S>& block, MatIn<S> c);

  /// The squared norm of each column of that residual, valid until the next call.
  const double* misfits(const Block<S>& block, MatIn<S> c);

 private:
  const Subspace<S>* subspace_;
  MaskedLeastSquares<S> solver_;
  double center_energy_;
  Buffer<S> values_;
  Buffer<S> correlation_;
  Buffer<S> ones_;
  Buffer<S> tile_;
  Buffer<double> misfits_;
};

}  // namespace robustmc::detail
