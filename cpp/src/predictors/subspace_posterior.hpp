// What one subspace says of the entries of a block, in working units.
#pragma once

#include "model/posterior.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail {

/// It holds scratch memory: use one for each thread.
template <class S>
class SubspacePosterior {
 public:
  explicit SubspacePosterior(const Factors<S>& factors);

  /// `variance` and `draw` need `with_spread`.
  void read(const Block<S>& block, bool with_spread);

  const Block<S>& block() const { return *block_; }
  S mean(Index i, Index j) const;
  double variance(Index i, Index j) const;
  /// The part of that which is owed to the coefficients.
  double signal_variance(Index i, Index j) const;
  S coefficient(Index d, Index j) const;
  /// Column j's plain least-squares residual, and the energy that its rounding is relative to.
  std::pair<double, double> misfit(Index j);
  double gain(Index j) const { return projector_.gain(*block_, j); }

  /// Draws the coefficients of column j, which `drawn` then uses.
  void draw(Index j, Random& random);
  S drawn_coefficient(Index d) const {
    return coefficient(d, drawn_column_) + drawn_[d] * gain(drawn_column_);
  }
  /// Entry i of that column, with its noise. Row i of the subspace is as uncertain as `count`
  /// observations leave it; `of_row` must give the same numbers for every column of one draw.
  S drawn(Index i, double count, Random& random, Random of_row) const;

 private:
  // The variance of column j's noise, in whitened units.
  double own_noise_variance(Index j) const;

  struct Shared {
    Subspace<S> subspace;
    TallMatrix<S> directions;  // in working units
    Reals noise;               // each feature's, over the common variance
    double noise_variance;
  };
  std::shared_ptr<const Shared> shared_;
  Projector<S> projector_;
  const Block<S>* block_ = nullptr;
  Posterior<S> posterior_;
  Mat<S> plain_;
  Reals misfits_;
  Vec<S> drawn_;
  Index drawn_column_ = 0;
  double drawn_scale_ = 0;
};

}  // namespace robustmc::detail
