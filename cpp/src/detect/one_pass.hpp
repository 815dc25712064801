// The filter's test of a column, from one reading of it and without forming its residual.
//
// With x the whitened column less the centre, and U the observed rows of the subspace:
//
//   c = (U'U)^-1 U'x,    misfit = |x|^2 - c'U'x    (Pythagoras)
//
// For a column that fits well the difference has no digits left. Its residual e is orthogonal to
// the subspace, so for a random unit probe p that is too, (p'e)^2 has the mean |e|^2 / (m - rank),
// and p'e = p'x - (p'U) c loses only half as many digits. Two probes ride along with the
// directions. They can show that a column is exact by a wide margin. Any other is left to the full
// test.
//
//   if (OnePassFilter::suits(reader, subspace))
//     for (const Index j : OnePassFilter(reader, subspace, rounding).measure(...)) ...
#pragma once

#include "input/reader.hpp"
#include "model/subspace.hpp"
#include "runtime/context.hpp"

namespace robustmc::detail {

class OnePassFilter {
 public:
  /// Whether the columns can be read this way, and most of them settled.
  static bool suits(const Reader<double>& reader, const Subspace<double>& subspace,
                    double rounding);

  /// The first two must outlive it. `rounding` is as in MeasurePass.
  OnePassFilter(const Reader<double>& reader, const Subspace<double>& subspace, double rounding);

  /// Writes what MeasurePass gives for the columns that it can settle, and returns the others.
  Indices measure(Context& context, bool reports, Columns<double>& result) const;

 private:
  struct Worker;

  void read(Index first, Index count, Worker& worker) const;
  bool settle(Index place, Index j, Worker& worker, Columns<double>& result) const;

  const Reader<double>& reader_;
  const Subspace<double>& subspace_;
  double rounding_, center_energy_;
  Mat<double> rows_;   // [U, probes]', padded
  Mat<double> terms_;  // as in OnePass
  Reals prior_, no_prior_;
  bool shrinks_;
};

}  // namespace robustmc::detail
