#include "api/censored_neighbours.hpp"

#include "input/convert.hpp"
#include "runtime/memory.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail {
namespace {

constexpr int kSettlingSweeps = 2;

OutputView<double> output_to(Mat<double>& matrix) { return {matrix.data(), 1, matrix.rows()}; }

}  // namespace

CensoredNeighbours::CensoredNeighbours(const MatrixView<double>& view, const Serve& start)
    : view_(view) {
  require_room(6 * bytes_of<double>(view.rows, view.cols),
               "copies of a matrix with censored cells");
  given_.resize(view.rows, view.cols);
  convert_columns(view, consecutive(view.cols), given_.data());
  Mat<double> unused = latest_ = given_;
  for (int count = 0; count < kSettlingSweeps; ++count) sweep(start, {output_to(unused)}, true);
}

void CensoredNeighbours::sweep(const Serve& serve, const Outputs& outputs, bool moves) {
  MatrixView<double> view = column_major(latest_.data(), view_.rows, view_.cols);
  std::tie(view.order, view.min_value, view.max_value) =
      std::tie(view_.order, view_.min_value, view_.max_value);
  std::vector<Mat<double>> results(outputs.size(), given_);
  Outputs served;
  for (Mat<double>& result : results) served.push_back(output_to(result));
  for (Index fold = 0; fold < kFolds; ++fold) {
    Indices columns;
    for (Index j = 0; j < view.cols; ++j) {
      // Near columns are in different folds, and no period keeps time with them.
      if ((j + static_cast<Index>(scrambled(j / kFolds) >> 2)) % kFolds == fold)
        columns.push_back(j);
    }
    const Mat<double> before = latest_(Eigen::placeholders::all, columns);
    latest_(Eigen::placeholders::all, columns) = given_(Eigen::placeholders::all, columns);
    serve(view, served);
    latest_(Eigen::placeholders::all, columns) = before;
    for (const Index j : columns) {
      for (Index i = 0; i < view.rows; ++i) {
        for (Index k = 0; k < length(outputs); ++k)
          outputs[k].data[i * outputs[k].row_stride + j * outputs[k].col_stride] = results[k](i, j);
        const bool has_bound =
            std::isfinite(view.min_value(i, j)) || std::isfinite(view.max_value(i, j));
        if (moves && has_bound && std::isnan(given_(i, j))) latest_(i, j) = results[0](i, j);
      }
    }
  }
}

}  // namespace robustmc::detail
