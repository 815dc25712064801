// Density matrices from some of their Pauli expectations.
#pragma once

#include "robustmc/export.hpp"
#include "robustmc/options.hpp"

namespace robustmc::quantum {

struct Options : Execution {
  /// The shots behind each reading, laid out like the readings. Without, the noise is estimated.
  CellValues shots = {};
  std::optional<Index> rank = {};  ///< Of each state; chosen from its readings if not given.
  std::uint64_t random_seed = 0;
};

/// Each vector has an entry for each run.
struct States {
  /// d x d, Hermitian, positive and of trace 1.
  std::vector<Matrix<Complex>> density_matrices;
  /// Its readings fit no state as well as its shots or the other runs would have it.
  std::vector<std::uint8_t> corrupt;
  /// Its readings are too few for its rank, or another state fits them as well.
  std::vector<std::uint8_t> ambiguous;
  bool share_subspace = false;  ///< Held-out readings were predicted better by all runs together.
};

/// Column j has tr(P rho_j) for the 4^q Pauli words, in the order of BasisName::pauli, with gaps
/// where they were not measured.
ROBUSTMC_API States density_matrices(const MatrixView<double>& expectations,
                                     const Options& options = {});

}  // namespace robustmc::quantum
