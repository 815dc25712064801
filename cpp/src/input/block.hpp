// A few columns in working form, and the observation operator R on them.
#pragma once

#include "linalg/masked_least_squares.hpp"

namespace robustmc::detail {

struct Cell {
  Index row;
  Index col;
};

/// The observed part of a few columns. Every solver sees the input only in this form.
///
/// "Values" below are arrays laid out like `values`: R maps signals to them, and R^H maps back.
template <class S>
struct Block {
  Index rows = 0;
  Index cols = 0;
  bool packed = false;  ///< See MaskedVector.
  Buffer<S> values;
  Indices listed;
  Indices starts;  ///< Column j lists listed[starts[j]] up to listed[starts[j + 1]].
  Reals energy;    ///< The sum of each column's squared values.
  /// 1, unless a column's squares would overflow or underflow: then it is stored divided by this.
  Reals gain;

  /// The cells that were observed, but made gaps by `drop`.
  std::vector<Cell> dropped;

  double observed_share(Index j) const {
    return static_cast<double>(column(j).observed()) / static_cast<double>(rows);
  }
  /// Where the values of column j begin.
  Index offset(Index j) const { return packed ? starts[j] : j * rows; }
  Index n_values() const { return offset(cols); }

  MaskedVector<S> column(Index j, const S* from) const {
    return {from + offset(j), listed.data() + starts[j], starts[j + 1] - starts[j],
            offset(j + 1) - offset(j), packed};
  }
  MaskedVector<S> column(Index j) const { return column(j, values.data()); }

  /// Makes gaps of these observed cells, which are ordered by column and then by row.
  void drop(std::vector<Cell> cells);

  /// out = U^H R^H x, a column of `out` for each column of the block.
  void correlate(const TallMatrix<S>& u, const S* x, MatOut<S> out) const;
  /// out = x - R(U c). `out` may be x.
  void subtract(const TallMatrix<S>& u, MatIn<S> c, const S* x, S* out) const;
  /// out += w (R^H x)^H, which has a column for each row of the block.
  void accumulate(MatIn<S> w, const S* x, MatOut<S> out) const;

  /// out = x with row i multiplied by factors[i]. `out` may be x.
  void scale_rows(const Reals& factors, const S* x, S* out) const;

  /// x = R(signals)
  void observe(MatIn<S> signals, S* x) const;
  /// signals += R^H x
  void add_to(const S* x, MatOut<S> signals) const;
  /// Adds 1 to counts[i] for each row i that column j observes.
  void count_observed(Index j, Eigen::Ref<Reals> counts) const {
    if (!packed) counts += 1;
    for (Index p = starts[j]; p < starts[j + 1]; ++p) counts[listed[p]] += packed ? 1 : -1;
  }
  /// Zeroes the missing rows in one whole column, of a block that is not packed.
  void clear_gaps(Index j, S* column) const {
    for (Index p = starts[j]; p < starts[j + 1]; ++p) column[listed[p]] = 0;
  }

 private:
  Listing listing() const { return {listed.data(), starts.data(), cols}; }
  void clear_gaps(S* x) const;
};

}  // namespace robustmc::detail
