// Robust low-rank recovery from a matrix with missing entries and wholly corrupted columns.
//
// Scalar is double or std::complex<double>. A bad argument throws std::invalid_argument, with the
// cause; work that cannot fit in memory throws std::bad_alloc, with the size that it would need.
// Results are the same, bit for bit, for any number of threads.
#pragma once

#include "robustmc/distributed.hpp"
#include "robustmc/export.hpp"
#include "robustmc/imaging.hpp"
#include "robustmc/options.hpp"
#include "robustmc/quantum.hpp"
#include "robustmc/ratings.hpp"
#include "robustmc/results.hpp"
#include "robustmc/stream.hpp"
#include "robustmc/views.hpp"

namespace robustmc {

/// Finds the subspace of the clean columns, and judges every column against it.
template <class Scalar>
ROBUSTMC_API Fit<Scalar> recover(const MatrixView<Scalar>& matrix,
                                 const RecoverOptions& options = {});

/// Judges columns against a fitted model. They must be in the shared basis that it was fitted in;
/// if there was none, each may have a basis or an operator of its own. A model that was fitted with
/// an operator or with `sigma` needs one here too.
template <class Scalar>
ROBUSTMC_API Columns<Scalar> filter(const Model<Scalar>& model, const MatrixView<Scalar>& matrix,
                                    const Execution& execution = {});

/// Holds each observed cell against the rest of its column.
template <class Scalar>
ROBUSTMC_API CellReport<Scalar> check_cells(const Model<Scalar>& model,
                                            const MatrixView<Scalar>& matrix,
                                            const Execution& execution = {});

/// How strange each of the judged columns is, whatever its gaps: near 0 for a typical one, in
/// robust standard deviations. NaN for a column with no observation.
template <class Scalar>
ROBUSTMC_API std::vector<double> anomaly(const Model<Scalar>& model, const Columns<Scalar>& columns,
                                         const Execution& execution = {});

/// The same, for a model with categories: a column is also as strange as the rest of it makes its
/// levels. `columns` are the verdicts on `matrix`.
ROBUSTMC_API std::vector<double> anomaly(const Model<double>& model, const Columns<double>& columns,
                                         const MatrixView<double>& matrix,
                                         const Execution& execution = {});

/// The chance of each level in each column, with a row for each of the codes of
/// `levels`. An observed level has the chance 1; one that was never seen has no row.
ROBUSTMC_API Matrix<double> probabilities(const Model<double>& model,
                                          const MatrixView<double>& matrix,
                                          const Execution& execution = {});

/// The levels that the model has seen of each category.
ROBUSTMC_API Levels levels(const Model<double>& model, const Execution& execution = {});

/// Writes the observed entries, the estimate elsewhere, and NaN where nothing is known. For a model
/// that repairs cells, here and below, a bad cell is a gap.
template <class Scalar>
ROBUSTMC_API void complete(const Model<Scalar>& model, const MatrixView<Scalar>& matrix,
                           const OutputView<Scalar>& out, const Execution& execution = {});

/// The best estimate of each sample without its noise, as a signal. It is never NaN: what nothing
/// is known of gets the centre, or zero.
template <class Scalar>
ROBUSTMC_API Matrix<Scalar> signals(const Model<Scalar>& model, const MatrixView<Scalar>& matrix,
                                    const Execution& execution = {});

/// The estimate of entry (rows[p], cols[p]) for each p: at a gap what `complete` would
/// write, and at an observed entry the subspace's value. Only those columns are read.
template <class Scalar>
ROBUSTMC_API std::vector<Scalar> estimate(const Model<Scalar>& model,
                                          const MatrixView<Scalar>& matrix,
                                          const std::vector<Index>& rows,
                                          const std::vector<Index>& cols,
                                          const Execution& execution = {});

/// Writes the ends of an interval that holds each gap with the chance `level`. At an observed entry
/// both are its value, and at the gap of a category NaN.
ROBUSTMC_API void interval(const Model<double>& model, const MatrixView<double>& matrix,
                           double level, const OutputView<double>& low,
                           const OutputView<double>& high, const Execution& execution = {});

/// Writes a random completion to each of `out`, for multiple imputation. They differ as the gaps
/// are uncertain, and as the model is.
template <class Scalar>
ROBUSTMC_API void draw_completions(const Model<Scalar>& model, const MatrixView<Scalar>& matrix,
                                   const std::vector<OutputView<Scalar>>& out,
                                   const DrawOptions& options = {});

/// After `defer_filling`: the model with its filling learnt and validated. The four functions above
/// would otherwise learn it at every call.
template <class Scalar>
ROBUSTMC_API Model<Scalar> learn_filling(Model<Scalar> model, const Execution& execution = {});

/// The standard deviation of each feature's noise, in the input's units: 0 for exact data, and NaN
/// for an unknown feature.
template <class Scalar>
ROBUSTMC_API std::vector<double> feature_noise(const Model<Scalar>& model);

/// Recovers the matrix, and groups its columns by the subspaces that they lie in.
template <class Scalar>
ROBUSTMC_API Clusters<Scalar> cluster(const MatrixView<Scalar>& matrix,
                                      const ClusterOptions& options = {});

/// Measures how well a matrix and its fit meet the paper's conditions.
template <class Scalar>
ROBUSTMC_API Diagnosis diagnose(const Model<Scalar>& model, const MatrixView<Scalar>& matrix,
                                const Execution& execution = {});

/// Solves the convex program of Zhang, Lin and Zhang by ADMM, to a certified duality gap.
template <class Scalar>
ROBUSTMC_API ConvexSolution<Scalar> solve_convex(const MatrixView<Scalar>& matrix,
                                                 const ConvexOptions& options = {});

/// Writes the file that Python's `Fit.save` does. An existing one is replaced only once the new one
/// is complete. The path is UTF-8. Throws std::runtime_error if it cannot be written.
template <class Scalar>
ROBUSTMC_API void save(const Fit<Scalar>& fit, const std::string& path);

/// Reads a fit of this scalar type that C++ or Python saved, in this release or an earlier one.
/// Throws std::runtime_error if the file cannot be opened, and std::invalid_argument if it is no
/// such fit.
template <class Scalar>
ROBUSTMC_API Fit<Scalar> load(const std::string& path);

enum class BasisName { fourier, dct, hadamard, legendre, pauli };

/// One of the paper's bases, as docs/bases.md defines them. `shape` is {rows}, or for Fourier and
/// the DCT that of an image, last index fastest. Fourier and Pauli need Complex.
template <class Scalar>
ROBUSTMC_API Basis<Scalar> named_basis(BasisName name, const std::vector<Index>& shape);

/// The basis whose vectors are the columns of `g`.
template <class Scalar>
ROBUSTMC_API Basis<Scalar> shared_basis(const MatrixView<Scalar>& g);

/// A basis for each column, stored `step` bytes apart from `first` on. They must outlive it.
template <class Scalar>
ROBUSTMC_API Basis<Scalar> stacked_bases(const MatrixView<Scalar>& first, Index step);

/// A matrix A_j for each column, stored `step` bytes apart from `first` on; with a step of 0, one
/// for all. They must outlive it.
template <class Scalar>
ROBUSTMC_API Operator<Scalar> stacked_operators(const MatrixView<Scalar>& first, Index step = 0);

/// The unitary Fourier transform of an image times each column of `coils`, one after another.
ROBUSTMC_API Operator<Complex> fourier_with_coils(const std::vector<Index>& shape,
                                                  Matrix<Complex> coils);

/// A model fitted in one basis, made ready for columns in another.
template <class Scalar>
ROBUSTMC_API Model<Scalar> change_basis(Model<Scalar> model, const Basis<Scalar>& from,
                                        const Basis<Scalar>& to);

/// Throws std::bad_alloc, naming `purpose` and both sizes, unless this many more bytes fit within
/// the free memory and the limits on this process.
ROBUSTMC_API void require_memory(double bytes, const std::string& purpose);

/// Sets the threads of every later call that names no number; 0 brings back the default.
ROBUSTMC_API void set_default_threads(int count);

/// The library's version, as "major.minor.patch".
ROBUSTMC_API const char* version();

struct BuildInfo {
  const char* instruction_set;  ///< "avx2", "baseline" or "portable".
  const char* eigen;
  const char* compiler;
  int default_threads;
  /// Those that the environment variable ROBUSTMC_ISA may choose here, fastest first.
  std::vector<const char*> usable_instruction_sets = {};
};

ROBUSTMC_API BuildInfo build_info();

}  // namespace robustmc
