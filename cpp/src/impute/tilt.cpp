#include "impute/tilt.hpp"

#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

// A feature has gaps to speak of from this share on. So many of the others are held constant.
constexpr double kGappyShare = 0.02;
constexpr Index kMostComplete = 16;
// A correlation counts from so many standard errors on.
constexpr double kTiltErrors = 5;
// Values count as at most so many deviations, and rise and fall together if their sample's mean
// has this share of their variance.
constexpr double kFurthestDeviation = 3, kLeastTogether = 0.3;

// Of the last two columns, given the others.
double partial_correlation(Mat<double> table) {
  const Index n = table.rows(), k = table.cols();
  if (n <= k) return 0;
  table.rowwise() -= table.colwise().mean().eval();
  Mat<double> gram = product<double>(table, table, Product::adjoint_left);
  gram.diagonal().array() += std::sqrt(kEpsilon) * static_cast<double>(n);
  const Mat<double> root = semidefinite_root<double>(gram);
  const double correlation = root(k - 1, k - 2) / root.row(k - 1).tail(2).norm();
  return std::abs(correlation) * std::sqrt(static_cast<double>(n - k)) > kTiltErrors ? correlation
                                                                                     : 0;
}

double tilt_of_samples(const TrainingSet<double>& training, const Schema<double>& schema,
                       const Flags& is_gappy, const Indices& complete) {
  Mat<double> table = Mat<double>::Zero(training.records.size(), length(complete) + 2);
  double squares = 0, values = 0, products = 0, pairs = 0;
  Index rows = 0;
  for (const Indices& copies : training.records.members) {
    const Index j = copies[0];
    double sum = 0, own_squares = 0, count = 0;
    table.row(rows).setZero();
    for (Index p = training.starts[j]; p < training.starts[j + 1]; ++p) {
      const Index i = training.features[p];
      const double z = std::clamp(log_scale(schema, i).evidence(training.values[p]),
                                  -kFurthestDeviation, kFurthestDeviation);
      if (is_gappy[i]) sum += z, own_squares += square(z), count += 1;
      if (const auto found = std::find(complete.begin(), complete.end(), i);
          found != complete.end())
        table(rows, found - complete.begin()) = z;
    }
    if (count == 0) continue;
    table.row(rows++).tail(2) << sum / count, 1 - count / static_cast<double>(is_gappy.count());
    squares += own_squares, values += count;
    products += square(sum) - own_squares, pairs += count * (count - 1);
  }
  return products * values > kLeastTogether * squares * pairs
             ? partial_correlation(table.topRows(rows))
             : 0;
}

// By the ranks of their means, in the input's units.
double tilt_of_features(const DataModel<double>& model, const Indices& features) {
  const Reals means = as_eigen(model.schema.mean)(features).array() /
                      as_eigen(model.feature_scale)(features).array();
  Indices order = consecutive(means.size());
  std::stable_sort(order.begin(), order.end(),
                   [&](Index a, Index b) { return means[a] < means[b]; });
  Mat<double> table(means.size(), 2);
  for (Index rank = 0; rank < means.size(); ++rank)
    table.row(rank) << static_cast<double>(rank), -model.schema.count[features[order[rank]]];
  return partial_correlation(table);
}

}  // namespace

double tilt_of_gaps(const TrainingSet<double>& training, const DataModel<double>& model) {
  const Kinds kinds(model.schema);
  Indices varying, complete;
  Flags is_gappy = Flags::Zero(training.rows);
  for (Index i = 0; i < training.rows; ++i) {
    if (!kinds.is_varying_number(i)) continue;
    varying.push_back(i);
    is_gappy[i] = model.schema.count[i] < (1 - kGappyShare) * static_cast<double>(training.cols());
    if (!is_gappy[i] && length(complete) < kMostComplete) complete.push_back(i);
  }
  if (is_gappy.count() < 2) return 0;
  const double of_samples = tilt_of_samples(training, model.schema, is_gappy, complete);
  const double of_features =
      length(varying) > training.cols() ? tilt_of_features(model, varying) : 0;
  return std::abs(of_samples) > std::abs(of_features) ? of_samples : of_features;
}

}  // namespace robustmc::detail
