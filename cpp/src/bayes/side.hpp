// The factor model with priors on both sides, and the one step that solves either side.
//
//   x_ij = a_i + b_j + u_i . v_j + e_ij,     e_ij ~ N(0, 1 / (p_i p_j))
//
// A feature and a sample are both *members* of their side. A member has its *terms* t, which are
// (a_i, u_i) or (b_j, v_j), and the precision p of its noise. Each side has a prior that is learnt:
//
//   t ~ Student t(B f, P^-1),     p ~ Gamma with a mean of 1 / noise_variance
//
// where the regressors f say which entries the member has. The posterior is taken to be normal and
// independent between members, and is found by turns (variational Bayes).
//
// All that one side needs of the other is each member's *moments*: p E[g g'] for g = (1, factors,
// offset), packed. Its first column is p E[g].
#pragma once

#include "linalg/small_system.hpp"
#include "runtime/archive.hpp"

namespace robustmc::detail {

/// Where the sums over a member's entries lie in one column of numbers. The first `moments` are the
/// sum of the other side's moments, and the next `size` the sum of x p E[g].
struct SumsLayout {
  explicit SumsLayout(Index terms)
      : size(terms + 1), moments(packed_size(size)), squares(moments + size), count(squares + 1) {}

  Index size;  ///< Of g.
  Index moments;
  Index squares;  ///< The place of the sum of p x^2.
  Index count;    ///< The place of the number of entries.

  Index rows() const { return count + 1; }
};

struct Prior {
  Matrix<double> regression;   ///< B, with a first column for the constant.
  Matrix<double> precision;    ///< P
  std::vector<double> ridges;  ///< The precision of each later column of B, over P.
  double noise_variance = 1, noise_dof = 0;

  Prior() = default;
  /// One to start from, with B = 0.
  Prior(Index terms, Index regressors, double dof);

  Index terms() const { return precision.rows; }
  Index regressors() const { return regression.cols - 1; }
  Vec<double> mean(const Vec<double>& f) const;

  auto fields() { return std::tie(regression, precision, ridges, noise_variance, noise_dof); }
  void archive(const Archive& own);
  bool is_sound() const;
};

/// The posterior of one member.
struct Member {
  Vec<double> mean, covariance;  ///< Of its terms; the second is packed.
  double precision = 1;          ///< p
  double tightness = 1;          ///< The factor on P that makes its prior Student t.
  double squares = 0;            ///< Of its residuals, each weighed by the other side's p.
  double divergence = 0;         ///< Twice that of the posterior of its terms from their prior.
  /// Its part in the objective, but for precision * squares, which both sides share.
  double cost = 0;

  /// Writes its moments.
  void write_moments(double* out) const;
};

/// It holds scratch memory: use one for each thread. The prior must outlive it.
class SideSolver {
 public:
  explicit SideSolver(const Prior& prior);

  /// Finds the member's terms and then its two scales, from those that it has, in so many rounds.
  void solve(const double* sums, const Vec<double>& prior_mean, int rounds, Member& member);

 private:
  const Prior* prior_;
  SumsLayout layout_;
  SmallSystem<double> system_;
  double log_det_;
  // All but the last two are packed. `twice_` is 2 off the diagonal, and 1 on it.
  Vec<double> precision_, gram_, joint_, twice_, target_, scratch_;
  Reals no_ridge_;
};

/// What a prior is learnt from: sums over the members of its side.
struct PriorSums {
  enum Total { kMembers, kCost, kTotals };

  PriorSums() = default;
  explicit PriorSums(const Prior& prior);
  void add(const Vec<double>& regressors, const Member& member);

  Mat<double> products;  ///< Of (1, f, t) with itself, in the lower triangle.
  Mat<double> covariances, totals;
};

/// Learns B, P and the ridges. `noise_variance` is that of a typical entry. P is learnt as if from
/// one more member for each term, whose variance is `spare_variance` in units of that noise.
void learn_prior(const PriorSums& sums, double noise_variance, double spare_variance, Prior& prior);

}  // namespace robustmc::detail
