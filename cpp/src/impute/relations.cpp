#include "impute/relations.hpp"

#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"
#include "linalg/statistics.hpp"
#include "predictors/covariance.hpp"
#include "runtime/tunable.hpp"
#include "stats/component.hpp"

namespace robustmc::detail {
namespace {

const struct RelationsTuning {
  // A feature may be in a relation if the others leave less than this share of its variance.
  Tunable<double> most_unexplained{"relations.most_unexplained", 0.05};
  // A relation has at most so many features, and is fitted to at most so many samples.
  Tunable<Index> most_terms{"relations.most_terms", 40};
  Tunable<Index> most_relation_samples{"relations.most_relation_samples", 160};
  // A relation with p predictors needs 2 (p + `spare_relation_samples`) complete records, and must
  // hold in `least_kept_share` of the complete records.
  Tunable<Index> spare_relation_samples{"relations.spare_relation_samples", 12};
  Tunable<double> least_kept_share{"relations.least_kept_share", 0.98};
} relations_tuning;

constexpr Index kMostExactRelations = 4;

// Regresses row 0 on the other rows of the first columns, by minimum-norm least squares. Returns
// -1, the slopes and the intercept.
Vec<double> fit_relation(const Mat<double>& values) {
  const Index terms = values.rows(),
              count = std::min(values.cols(), relations_tuning.most_relation_samples());
  Mat<double> design = Mat<double>::Ones(count, terms);
  design.leftCols(terms - 1) = values.bottomLeftCorner(terms - 1, count).transpose();
  const Svd<double> parts = svd<double>(design);
  const Reals inverse =
      (parts.values > kRelationTolerance * parts.values[0]).select(parts.values.inverse(), 0);
  const Mat<double> along =
      product<double>(parts.u, values.topLeftCorner(1, count).transpose(), Product::adjoint_left);
  Vec<double> relation(terms + 1);
  relation << -1, product<double>(parts.v, scaled_rows<double>(along, inverse));
  return relation;
}

Reals misses(const Vec<double>& relation, const Mat<double>& values) {
  const Index terms = values.rows();
  return (product<double>(values, relation.head(terms), Product::adjoint_left).array() +
          relation[terms])
      .abs();
}

// For feature `features[0]`, with as many of the others, in their order, as enough samples have.
// `values` are standardised. It is empty if no relation holds.
Vec<double> relation_of(const Mat<double>& values, Indices features) {
  Indices complete = consecutive(values.cols());
  for (Index p = 0; p < length(features); ++p) {
    Indices fewer;
    std::copy_if(complete.begin(), complete.end(), std::back_inserter(fewer),
                 [&](Index j) { return !std::isnan(values(features[p], j)); });
    if (p == relations_tuning.most_terms() ||
        length(fewer) < 2 * (p + relations_tuning.spare_relation_samples())) {
      features.resize(p);
    } else {
      complete = std::move(fewer);
    }
  }
  if (features.size() < 2) return {};
  const Mat<double> all = values(features, complete);
  // A few samples may break it, so it is fitted again to those that the first fit missed least.
  const Reals first = misses(fit_relation(all), all);
  const Mat<double> best =
      all(Eigen::placeholders::all, smallest(first, divide_up(3 * all.cols(), 4)));
  Vec<double> found = fit_relation(best);
  const auto keeping = [&](const Vec<double>& relation) {
    return Flags(misses(relation, all) < kRelationTolerance);
  };
  // Or those that it misses are the few in which a rare part is not zero.
  Indices missed_first = consecutive(all.cols());
  Flags keeps = keeping(found);
  std::stable_partition(missed_first.begin(), missed_first.end(),
                        [&](Index j) { return !keeps[j]; });
  if (const Vec<double> other = fit_relation(all(Eigen::placeholders::all, missed_first));
      keeping(other).count() > keeps.count())
    keeps = keeping(found = other);
  if (static_cast<double>(keeps.count()) <
      relations_tuning.least_kept_share() * static_cast<double>(all.cols()))
    return {};
  found = (found.array().abs() > kRelationTolerance).select(found, 0);
  // A feature that does not vary where the relation holds could have any coefficient.
  for (Index p = 0; p < all.rows(); ++p) {
    const Reals row = all.row(p).transpose();
    if (found[p] != 0 &&
        keeps.select(row, kInfinity).minCoeff() == keeps.select(row, -kInfinity).maxCoeff())
      return {};
  }
  Vec<double> relation = Vec<double>::Zero(values.rows() + 1);
  features.push_back(values.rows());
  relation(features) = found;
  return relation;
}

// Returns the features that it changed, in working units. It is Gauss-Jordan elimination with
// complete pivoting, which also drops the relations that repeat.
Indices keep_relations(const FittedModel<double>& model, const Indices& free, Reals& column) {
  const Schema<double>& schema = model.schema;
  const auto relations = as_eigen(model.filling.relations);
  const Index m = column.size();
  Mat<double> slopes = relations(free, Eigen::placeholders::all);
  Vec<double> excess = relations.row(m);
  for (Index r = 0; r < relations.cols(); ++r) {
    for (Index i = 0; i < m; ++i) {
      if (relations(i, r) != 0)
        excess[r] += relations(i, r) * standard_scale(schema, i).forward(column[i]);
    }
  }
  std::vector<std::pair<Index, Index>> pivots;
  Reals unused = excess.array().isFinite().cast<double>();
  for (Index place = 0, r = 0; slopes.size() > 0;) {
    if (scaled_columns<double>(slopes, unused).cwiseAbs().maxCoeff(&place, &r) < kRelationTolerance)
      break;
    unused[r] = 0;
    pivots.emplace_back(place, r);
    for (Index other = 0; other < slopes.cols(); ++other) {
      if (other == r) continue;
      const double factor = slopes(place, other) / slopes(place, r);
      slopes.col(other) -= factor * slopes.col(r);
      excess[other] -= factor * excess[r];
    }
  }
  Indices changed;
  for (const auto& [place, r] : pivots) {
    changed.push_back(free[place]);
    column[free[place]] -= schema.deviation[free[place]] * excess[r] / slopes(place, r);
  }
  return changed;
}

// Large where a feature is nearly a function of the others, and then beside those. Empty if there
// is nowhere to look.
Mat<double> precision_among(const FittedModel<double>& model, const Numbers& numbers) {
  const auto& covariances = shared_by<Covariances>(model.filling.predictors);
  const Index k = numbers.size();
  if (covariances.width == k) return precision_of(covariances.components.values.data(), k);
  // Draws from an exact subspace keep its relations, until they are rounded or bounded.
  if (!model.cutoff.is_exact() || k - model.rank() > kMostExactRelations || model.rank() == 0 ||
      !(as_eigen(model.schema.is_integer).any() ||
        as_eigen(model.schema.lower).array().isFinite().any()))
    return {};
  const Mat<double> axes =
      as_eigen(model.scoring.directions)(numbers.features, Eigen::placeholders::all);
  return (Mat<double>::Identity(k, k) - product<double>(axes, axes, Product::adjoint_right)) /
         kRelationTolerance;
}

}  // namespace

Matrix<double> find_relations(ThreadPool& pool, const TrainingSet<double>& training,
                              const FittedModel<double>& model) {
  const Schema<double>& schema = model.schema;
  const Numbers numbers{Kinds(schema)};
  const Index k = numbers.size();
  if (k < 2) return {};
  const Mat<double> precision = precision_among(model, numbers);
  if (precision.size() == 0) return {};
  Mat<double> values = Mat<double>::Constant(training.rows, training.records.size(), kNaN);
  for (Index record = 0; record < values.cols(); ++record) {
    const Index j = training.records.members[record][0];
    for (Index p = training.starts[j]; p < training.starts[j + 1]; ++p) {
      const Index i = training.features[p];
      values(i, record) = standard_scale(schema, i).forward(training.values[p]);
    }
  }
  std::vector<Vec<double>> found(k);
  pool.for_each(k, [&](Index place, int) {
    const auto varies = [&](Index other) { return schema.deviation[numbers.features[other]] > 0; };
    if (!varies(place) || precision(place, place) * relations_tuning.most_unexplained() < 1) return;
    Reals weakness = -precision.col(place).array().abs();
    weakness[place] = -kInfinity;
    Indices order = consecutive(k), features;
    std::stable_sort(order.begin(), order.end(),
                     [&](Index a, Index b) { return weakness[a] < weakness[b]; });
    for (const Index other : order) {
      if (varies(other)) features.push_back(numbers.features[other]);
    }
    found[place] = relation_of(values, std::move(features));
  });
  Matrix<double> relations(training.rows + 1, 0);
  for (const Vec<double>& relation : found) {
    relations.values.insert(relations.values.end(), relation.begin(), relation.end());
    relations.cols += relation.size() > 0;
  }
  return relations.cols > 0 ? relations : Matrix<double>{};
}

void agree_with_relations(const FittedModel<double>& model, Indices free, Vec<double>& column,
                          const std::function<double(double, Index)>& allowed) {
  const Reals units = as_eigen(model.feature_scale);
  for (bool is_done = false; !is_done;) {
    is_done = true;
    Reals working = column.array() * units;
    for (const Index i : keep_relations(model, free, working)) {
      column[i] = allowed(working[i], i);
      if (std::abs(column[i] * units[i] - working[i]) <=
          kRelationTolerance * model.schema.deviation[i])
        continue;
      free.erase(std::find(free.begin(), free.end(), i));
      is_done = false;
      break;
    }
  }
}

}  // namespace robustmc::detail
