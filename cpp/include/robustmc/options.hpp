// What a caller can choose. Every default is meant to be left alone.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "robustmc/views.hpp"

namespace robustmc {

/// One step of a running call.
struct Progress {
  const char* phase = "";  ///< "admm" (any start), "refine" or "filter"; or "filling".
  Index iteration = 0;     ///< Iterations so far; while filtering, the columns done.
  Index rank = 0;
  double residual = 0;  ///< Relative misfit of the current estimate; NaN while filtering.
};

/// How a call runs. Both hooks are called on the calling thread, and may throw to abandon the call.
struct Execution {
  /// 0 takes the processors that this process may use, capped by OMP_NUM_THREADS as it was at
  /// loading.
  int n_threads = 0;
  /// Called after each iteration. Returning true ends the iterations with the current estimate.
  std::function<bool(const Progress&)> callback;
  /// Called some twenty times a second, to look for an interrupt.
  std::function<void()> poll;
};

struct ConvexOptions : Execution {
  std::optional<double> lam;  ///< Weight of the l2,1 norm; 1 / sqrt(log n) if not given.
  double tol = 1e-7;          ///< Stop once objective - dual bound <= tol * objective.
  Index max_iter = 5000;
};

enum class Method {
  automatic,  ///< From the spectrum, or ADMM on a small seed; the search finds any further rank.
  filter,     ///< The paper's Algorithm 1: the seed grows until it is large for its rank.
  admm,       ///< ADMM on the whole matrix.
};

/// Which values are likelier to be missing.
enum class Gaps { random, low, high };

struct RecoverOptions : Execution {
  std::optional<Index> rank;  ///< Chosen from the data if not given.
  Method method = Method::automatic;
  bool center = false;        ///< Fit an affine subspace.
  bool scale = false;         ///< Divide each feature by a robust spread first.
  bool refine = true;         ///< False keeps the subspace of the convex program as it is.
  std::optional<double> lam;  ///< For the seed of k columns; 1 / sqrt(log k) if not given.
  double false_alarm = 1e-4;  ///< Tolerated chance that a clean, noisy column is flagged.
  double tol = 1e-14;         ///< A relative residual below this is not refined further.
  Index max_iter = 1000;      ///< Most iterations of any one ADMM solve or refinement.
  std::uint64_t random_seed = 0;
  /// Bounds on the fills of real data: none, one for all features, or one for each. They truncate
  /// each gap's distribution. Without a lower one, or where it is NaN, a feature that was never
  /// negative gets no negative fill.
  std::vector<double> min_value = {}, max_value = {};
  /// Leave what fills gaps to `learn_filling`, for a caller who may never need it.
  bool defer_filling = false;
  /// Treat a cell that the rest of its column predicts badly as a gap, here and in every later use.
  bool cells = false;
  /// False gives plain least squares: every column counts equally, and none is flagged.
  bool robust = true;
  /// The features that hold the integer codes of categories. They take no part in the subspace, but
  /// inform the fills and are filled. The second has those of them whose codes are in order.
  std::vector<Index> categorical = {}, ordered = {};
  /// The samples are in time order: that of MatrixView::order, or else their own.
  bool time = false;
  std::vector<Index> seasons = {};  ///< In steps; found from the data if empty.
  /// With `low` or `high`, each feature loses its values by a curve that is learnt.
  Gaps gaps = Gaps::random;
};

struct DrawOptions : Execution {
  std::uint64_t random_seed = 0;
  /// The number of the view's column 0, if it is a part of a matrix that is drawn part by part.
  Index first_column = 0;
};

struct ClusterOptions : RecoverOptions {
  std::optional<Index> n_clusters;  ///< Estimated if not given.
};

}  // namespace robustmc
