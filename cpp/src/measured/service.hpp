// A fitted model at work on samples that have an operator or error bars: their verdicts, signals
// and fills. Any model serves, however it was fitted.
#pragma once

#include "input/operators.hpp"
#include "input/whole_matrix.hpp"
#include "measured/cells.hpp"

namespace robustmc::detail::measured {

/// The functions are those of robustmc.hpp. The arguments must outlive it.
template <class S>
class Service {
 public:
  /// Sets the matrix's `feature_scale`. The bounds are as in DataModel.
  Service(WholeMatrix<S>& matrix, const Operators<S>& operators, const SubspaceModel<S>& model,
          std::vector<double> min_value = {}, std::vector<double> max_value = {});

  Context& context() const { return matrix_.context; }
  const SubspaceModel<S>& model() const { return model_; }

  /// As MeasurePass, and as `judge_columns`.
  Columns<S> measure() const;
  Columns<S> judge() const;
  Diagnosis diagnose() const;
  CellReport<S> check_cells() const;
  /// Before any shared basis is undone.
  Matrix<S> signals() const;
  void complete(const OutputView<S>& out) const;
  std::vector<S> estimate(const Indices& rows, const Indices& cols) const;
  void interval(double level, const OutputView<S>& low, const OutputView<S>& high) const;
  void draw(const std::vector<OutputView<S>>& out, const DrawOptions& options) const;

 private:
  struct Sample;
  void for_each(const ColumnSet<S>& columns, bool repairs,
                const std::function<void(const Sample&, Index place)>& visit) const;
  // Copies the sample's entries to each output, and returns its gaps that can be filled.
  Indices copy_given(const Sample& sample, const std::vector<OutputView<S>>& outputs) const;
  double noise_at(const Sample& sample, Index i) const;
  S as_given(const Sample& sample, Index i, S x) const;
  S bounded(S x, Index i) const;
  CellLimits limits() const;
  double ambiguity(Indices outliers) const;

  WholeMatrix<S>& matrix_;
  const Operators<S>& operators_;
  const SubspaceModel<S>& model_;
  std::vector<double> min_value_, max_value_;
  Parameters<S> parameters_;
  Mat<S> shared_image_;
};

}  // namespace robustmc::detail::measured
