#include "cluster/cluster.hpp"

#include <tuple>

#include "cluster/graph.hpp"
#include "cluster/shapes.hpp"
#include "detect/filter.hpp"
#include "fit/directions.hpp"
#include "fit/rank_rules.hpp"
#include "linalg/statistics.hpp"
#include "runtime/memory.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct ClusterTuning {
  // The graph is dense, so it is built on a sample, and the other columns join the nearest cluster.
  Tunable<Index> graph_columns{"cluster.graph_columns", 1000};
  Tunable<Index> graph_columns_per_cluster{"cluster.graph_columns_per_cluster", 50};
  // Columns just past the cutoff stay in the graph: a small, noisy cluster may be all of them.
  Tunable<double> graph_score{"cluster.graph_score", 3};
  // Ranks are tried up to this many for each cluster (a rigid motion has 4), or up to the fit's
  // own.
  Tunable<Index> rank_per_cluster{"cluster.rank_per_cluster", 5};
  // Graphs of nearest neighbours go on from there to this many (a lit convex body has 9).
  Tunable<Index> most_rank_per_cluster{"cluster.most_rank_per_cluster", 9};
  // The directions beyond a fit's own are weak and alike, so any few steps find a good set of them.
  Tunable<int> further_iterations{"cluster.further_iterations", 3};
  // They are tried one by one at first, and then in steps of this share.
  Tunable<Index> rank_step_divisor{"cluster.rank_step_divisor", 12};
  // With no number given, at most this many clusters are looked for, and there is just one unless
  // they are this well separated. A single subspace of low dimension reaches about 4.
  Tunable<Index> most_clusters{"cluster.most_clusters", 24};
  Tunable<double> least_separation{"cluster.least_separation", 5};
  // A Laplacian eigenvalue below the first is zero, as far as the iteration can tell. In counting
  // clusters the second applies, so that a few stray points do not pass for one.
  Tunable<double> resolution{"cluster.resolution", 1e-6};
  Tunable<double> counting_resolution{"cluster.counting_resolution", 1e-3};
  // The weight of the coding length in a candidate's merit. It was chosen on Hopkins 155, where
  // up to four times as much does nearly as well.
  Tunable<double> coding_weight{"cluster.coding_weight", 0.3};
  // A fall in coding length that only the removal of whole dimensions brings. Smaller ones come as
  // easily from moving the wrong points.
  Tunable<double> far_thinner{"cluster.far_thinner", 2};
  Tunable<int> thinning_rounds{"cluster.thinning_rounds", 8};
} cluster_tuning;

// Each thread holds a graph, and the cosines that it is made from.
constexpr double kGraphCopies = 2;

template <class S>
Indices choose_graph_columns(const SubspaceModel<S>& model, const Columns<S>& columns, Index most,
                             Random& random) {
  const auto c = as_eigen(columns.coefficients);
  const double limit = cluster_tuning.graph_score() * model.cutoff.of_bulk() * model.score_unit;
  Indices usable, chosen;
  for (Index j = 0; j < c.cols(); ++j) {
    if (columns.scores[j] <= limit && c.col(j).allFinite() && !c.col(j).isZero(0))
      usable.push_back(j);
  }
  for (const Index place :
       RandomOrder(length(usable), random).first(std::min(most, length(usable)))) {
    chosen.push_back(usable[place]);
  }
  return sorted_set(std::move(chosen));
}

// A fit of a spectrum that fades slowly ends where its directions no longer help to fill. Those
// that follow still tell clusters apart.
template <class S>
Factors<S> with_further_directions(WholeMatrix<S>& matrix, const Factors<S>& factors,
                                   const Indices& chosen, Index wanted) {
  const Subspace<S> fitted(factors);
  const Index count =
      std::min({wanted, matrix.n_features() / 2, length(chosen) / 2}) - fitted.rank();
  if (fitted.rank() < rank_rule_tuning.fading_rank || count <= 0) return factors;
  const ColumnSet<S> columns = matrix.choose(chosen);
  const Posterior<S> posterior = infer(columns, fitted);
  const Reals votes = (posterior.misfit > 0).select(posterior.misfit.inverse(), 0);
  const Mat<S> further = residual_axes(matrix.context, columns, fitted, posterior, votes, count,
                                       cluster_tuning.further_iterations())
                             .u;
  Reals strength(fitted.rank() + count);
  strength << fitted.strength, Reals::Constant(count, fitted.strength.minCoeff());
  return fitted
      .with(orthonormal_basis<S>(side_by_side<S>(fitted.directions.columns, further)), strength)
      .factors(factors.noise_variance);
}

template <class S>
struct Form {
  Mat<S> points;
  Links links = Links::by_angle;
};

// The forms of the representation V V^H to choose among, each as a matrix that weighs V^H. The
// first is the paper's. The rest have a constant row added, which makes affine subspaces linear,
// and are cut off at each rank in turn, both sharply and softly. Where the spectrum fades
// slowly, the last are of high ranks, and of columns of one length.
template <class S>
std::vector<Form<S>> candidates(const Mat<S>& c, Index rank, Index n_clusters) {
  std::vector<Form<S>> result{{svd<S>(c.adjoint()).u.leftCols(rank).adjoint()}};
  Mat<S> lifted(c.cols(), c.rows() + 1);
  lifted << c.adjoint(),
      Mat<S>::Constant(c.cols(), 1, c.norm() / std::sqrt(static_cast<double>(c.cols())));
  const Svd<S> axes = svd<S>(lifted);
  const Index most = std::min(axes.values.size(),
                              std::max(rank, cluster_tuning.rank_per_cluster() * n_clusters) + 1);
  for (Index q = n_clusters + 1; q <= most; q += 1 + q / cluster_tuning.rank_step_divisor()) {
    const Reals soft = (1 + (axes.values[q - 1] / axes.values).square()).rsqrt();
    result.push_back({axes.u.leftCols(q).adjoint()});
    if (axes.values[q - 1] > 0) result.push_back({soft.matrix().asDiagonal() * axes.u.adjoint()});
  }
  const Index highest = std::min(c.rows(), cluster_tuning.most_rank_per_cluster() * n_clusters);
  if (highest < most || c.rows() < rank_rule_tuning.fading_rank) return result;
  Mat<S> units = c;
  for (Index j = 0; j < c.cols(); ++j) units.col(j).normalize();
  const Mat<S> directions = svd<S>(units.adjoint()).u;
  for (Index q = most; q <= highest; q += 1 + q / cluster_tuning.rank_step_divisor())
    result.push_back({directions.leftCols(q).adjoint(), Links::nearest});
  return result;
}

Index count_clusters(const std::vector<Eigenpairs<double>>& graphs) {
  Index count = 1;
  double best = cluster_tuning.least_separation();
  for (const Eigenpairs<double>& graph : graphs) {
    for (Index k = 2; k < graph.values.size(); ++k) {
      const double eigengap = separation(graph.values, k, cluster_tuning.counting_resolution());
      if (eigengap > best) std::tie(best, count) = std::pair(eigengap, k);
    }
  }
  return count;
}

// The cosine between two labellings' matrices of which columns go together.
double agreement(const Indices& a, const Indices& b, Index k) {
  Eigen::ArrayXXd counts = Eigen::ArrayXXd::Zero(k, k);
  for (Index j = 0; j < length(a); ++j) counts(a[j], b[j]) += 1;
  return counts.square().sum() /
         std::sqrt(counts.rowwise().sum().square().sum() * counts.colwise().sum().square().sum());
}

// A candidate has merit if its graph separates cleanly, its clusters are thin, and other candidates
// agree with it. Each of the three alone is fooled by some sequences.
template <class S>
Indices split(Context& context, const Mat<S>& c, Index rank, double noise,
              std::optional<Index> n_clusters) {
  const Index most =
      n_clusters.value_or(std::min({cluster_tuning.most_clusters(), rank, c.cols() - 1}));
  if (most < 2) return Indices(c.cols(), 0);
  const std::vector<Form<S>> forms = candidates(c, rank, n_clusters.value_or(2));
  const Index count = length(forms);
  require_room(kGraphCopies * bytes_of<S>(c.cols(), c.cols()) *
                   static_cast<double>(std::min<Index>(count, context.pool.size())),
               "a graph on ", c.cols(), " samples; ask for fewer clusters");
  std::vector<Eigenpairs<double>> graphs(count);
  context.pool.for_each(count, [&](Index i, int worker) {
    graphs[i] = embed(forms[i].points, forms[i].links, std::min(most + 1, c.cols()), context.random,
                      [&] { context.pool.checkpoint(worker); });
  });

  const Index k = n_clusters ? *n_clusters : count_clusters(graphs);
  std::vector<Indices> labels(count);
  Reals merit(count);
  context.pool.for_each(count, [&](Index i, int) {
    labels[i] = partition(graphs[i].vectors.leftCols(k));
    merit[i] =
        std::log(separation(graphs[i].values, k, cluster_tuning.resolution())) -
        cluster_tuning.coding_weight() * Shapes(as_real(c), labels[i], noise).coding_length();
  });
  for (Index i = 0; i < count; ++i) {
    double support = 0;
    for (const Indices& other : labels)
      support += square(square(square(agreement(labels[i], other, k))));
    merit[i] += std::log(support);
  }
  return labels[smallest(-merit, 1)[0]];
}

// Angles say little of a point near where subspaces meet, and one wrong member thickens a whole
// cluster. So points move to their likeliest clusters, if that makes the clusters far thinner.
Indices thinned(ThreadPool& pool, MatIn<double> c, const Indices& labels, double noise) {
  const Shapes start(c, labels, noise);
  Shapes mixture = start;
  Indices moved = labels, before;
  for (int round = 0; round < cluster_tuning.thinning_rounds() && moved != before; ++round) {
    before = std::exchange(moved, mixture.nearest(pool, c));
    mixture = Shapes(c, moved, noise);
  }
  const bool thinner =
      mixture.coding_length() < start.coding_length() - cluster_tuning.far_thinner();
  return thinner && sorted_set(moved) == sorted_set(labels) ? moved : labels;
}

// Numbers the clusters in the order of their first columns, and marks what belongs to none.
template <class S>
void number_clusters(const Columns<S>& columns, Clustering& result) {
  std::map<Index, Index> numbers;
  result.labels.resize(result.nearest.size());
  for (Index j = 0; j < length(result.nearest); ++j) {
    Index& nearest = result.nearest[j];
    nearest =
        columns.n_observed[j] == 0 ? -1 : numbers.emplace(nearest, length(numbers)).first->second;
    result.labels[j] = columns.outliers[j] || columns.undetermined[j] ? -1 : nearest;
  }
  result.n_clusters = length(numbers);
}

}  // namespace

template <class S>
Clustering cluster_columns(WholeMatrix<S>& matrix, const SubspaceModel<S>& model,
                           const Columns<S>& columns, const ClusterOptions& options) {
  Clustering result;
  if (model.rank() == 0)
    refuse("the matrix has no low-rank structure to cluster by: its rank came out as 0");
  Context& context = matrix.context;
  context.begin("cluster");
  const Index most =
      std::max(cluster_tuning.graph_columns(),
               cluster_tuning.graph_columns_per_cluster() * options.n_clusters.value_or(0));
  const Indices chosen = choose_graph_columns<S>(model, columns, most, context.random);
  if (const Index needed =
          std::max(model.fullest().directions.cols + 1, options.n_clusters.value_or(1));
      length(chosen) < needed) {
    refuse("clustering needs at least ", needed, " clean samples here, but there are ",
           length(chosen));
  }
  Matrix<S> coefficients = columns.coefficients;
  if (model.measured.is_fitted) {
    as_eigen(coefficients) /= model.score_unit;
  } else {
    const Factors<S> factors = with_further_directions(
        matrix, model.fullest(), chosen,
        cluster_tuning.most_rank_per_cluster() * options.n_clusters.value_or(0));
    coefficients = matrix.run(MeasurePass<S>{factors, 0}).coefficients;
  }
  auto c = as_eigen(coefficients);
  Mat<S> graph = c(Eigen::placeholders::all, chosen);
  if (!graph.allFinite()) refuse_overflow("the largest sample over the typical one");
  // In these units no square overflows.
  const double shrink =
      1 / std::max(graph.cwiseAbs().maxCoeff(), std::numeric_limits<double>::min());
  graph *= shrink;
  c *= shrink;
  const double noise = square(median(to_vector(Reals(as_eigen(columns.scores)(chosen)))) /
                              model.score_unit * shrink);
  const Indices labels =
      thinned(context.pool, as_real(graph),
              split(context, graph, model.rank(), noise, options.n_clusters), noise);
  result.nearest = Shapes(as_real(graph), labels, noise).nearest(context.pool, as_real(c));
  for (Index place = 0; place < length(chosen); ++place)
    result.nearest[chosen[place]] = labels[place];
  number_clusters(columns, result);
  return result;
}

#define INSTANTIATE(S)                                                             \
  template Clustering cluster_columns<S>(WholeMatrix<S>&, const SubspaceModel<S>&, \
                                         const Columns<S>&, const ClusterOptions&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
