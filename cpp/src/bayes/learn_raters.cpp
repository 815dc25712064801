#include "bayes/learn_raters.hpp"

#include "linalg/decompositions.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct LearnRatersTuning {
  // Of the subspace iteration. With two, a group in Flixster passes.
  Tunable<Index> iterations{"learn_raters.iterations", 5};
  // The laws of picking go by this many rows of the embedding. With popularity alone, the groups
  // in Flixster pass.
  Tunable<Index> judged_rows{"learn_raters.judged_rows", 16};
  // An end of the scale is this share of it.
  Tunable<double> end_share{"learn_raters.end_share", 0.1};
  // No one rater gives more evidence for a campaign than this, so that a few odd ones are none.
  Tunable<double> most_evidence{"learn_raters.most_evidence", 3};
  // The chance that honest raters give rise to a campaign.
  Tunable<double> false_campaign{"learn_raters.false_campaign", 0.01};
  // Most members of a campaign give a target its mark, and this many times as often as others. A
  // favourite that they merely copy is then never named as one.
  Tunable<double> target_lift{"learn_raters.target_lift", 5};
} learn_raters_tuning;

constexpr Index kMostCampaigns = 12, kLeastMembers = 3, kMostRaterPasses = 40;
// EM takes this many passes to settle, after the tastes and after each new campaign.
constexpr Index kSettlingPasses = 4;
// The scale ends within this many deviations of its centre, whatever stray values there are.
constexpr double kWidestScale = 5;
// EM starts from this share for each kind of rater but the honest one with a taste.
constexpr double kFirstShare = 0.01;
// All but this share of a new campaign's members are taken to have its first target's mark.
constexpr double kFirstMisses = 0.01;
// A rater of so many entries has half its say on the tastes.
constexpr double kHalfSay = 10;
// A variance that is zero counts as this share of the whole.
constexpr double kLeastVarianceShare = 1e-9;

// The rows of RaterSums::ends: sums over the raters who have that mark.
enum EndRow : Index {
  kHonest,     // their chance of being honest
  kUnclaimed,  // that of belonging to no campaign; the next two are weighed by it
  kSurprise,   // log(1/2 + ratio/2), for the likelihood ratio without targets
  kSuspicion,  // ratio / (1 + ratio)
  kMembers     // and on: that of belonging to each campaign
};
enum RaterTotal : Index {
  kRaters,
  kEntries,
  kSquares,
  kPairs,
  kPairProducts,
  kSampling,
  kRatios,
  kRaterTotals
};

Index judged_rows(const RaterModel& model) {
  return std::min(model.embedding.rows, learn_raters_tuning.judged_rows());
}

// Popularity, and then the singular vectors as the raters are to sum them.
Matrix<double> embedding_of(const Reals& counts, const Mat<double>& vectors) {
  Matrix<double> embedding(1 + vectors.cols(), counts.size());
  as_eigen(embedding) << counts.log1p().matrix().transpose(),
      scaled_rows<double>(vectors, (counts + 1).rsqrt()).transpose();
  return embedding;
}

// The next orthonormal vectors, strongest first (Rayleigh-Ritz).
Mat<double> iterated(const Mat<double>& vectors, const Mat<double>& image) {
  const Mat<double> within = product<double>(vectors, image, Product::adjoint_left);
  return orthonormal_basis<double>(
      product<double>(image, eigenpairs<double>(within, -kInfinity).vectors));
}

// Of a rater who draws features with chances in proportion to these weights.
PickingLaw law_of_draws(const Mat<double>& embedding, const Reals& weights) {
  const Index size = embedding.rows();
  const Reals chances = weights / weights.sum();
  const Vec<double> center = product<double>(embedding, chances.matrix());
  const Mat<double> apart = embedding.colwise() - center;
  Mat<double> covariance =
      product<double>(scaled_columns<double>(apart, chances), apart, Product::adjoint_right);
  covariance.diagonal().array() +=
      kLeastVarianceShare * (kEpsilon + embedding.array().square().mean());
  Mat<double> whitener = Mat<double>::Identity(size, size);
  solve_lower<double>(semidefinite_root<double>(covariance), whitener);
  return {to_vector(center), std::vector<double>(size), to_matrix(whitener),
          whitener.diagonal().array().log().sum()};
}

// The tastes are what the raters' mean embeddings vary by, beyond such draws by popularity.
PickingLaw law_of_tastes(PickingLaw law, const RaterSums& sums) {
  const Index size = law.size();
  const double weight = sums.pickings(0, 0);
  if (weight == 0) return law;
  const Vec<double> center = sums.pickings.col(0).segment(1, size) / weight;
  const Mat<double> covariance = sums.pickings.block(1, 1, size, size) / weight -
                                 product<double>(center, center, Product::adjoint_right);
  const Mat<double> whitener = as_eigen(law.whitener);
  const Eigenpairs<double> axes = eigenpairs<double>(
      product<double>(product<double>(whitener, covariance), whitener, Product::adjoint_right),
      -kInfinity);
  law.center = to_vector(center);
  law.tastes = to_vector(Reals((axes.values - sums.totals(kSampling) / weight).max(0)));
  law.whitener = to_matrix(product<double>(axes.vectors, whitener, Product::adjoint_left));
  return law;
}

void learn_laws(const RaterSums& sums, const Reals& counts, Index size, RaterModel& model) {
  const Mat<double> embedding = as_eigen(model.embedding).topRows(size);
  const Reals seen = (as_eigen(model.counts).array() > 0).cast<double>();
  model.all_alike = law_of_draws(embedding, seen);
  model.by_popularity = law_of_draws(embedding, counts + seen / 2);
  model.by_taste = law_of_tastes(model.by_popularity, sums);

  // Two values of one rater share its offset.
  const double variance = sums.totals(kSquares) / std::max(1.0, sums.totals(kEntries));
  const double shared = sums.totals(kPairProducts) / std::max(1.0, sums.totals(kPairs));
  model.offset_variance = std::clamp(shared, 0.0, variance / 2);
  model.noise_variance = std::max(kEpsilon, variance - model.offset_variance);
}

void learn_shares(const RaterSums& sums, RaterModel& model) {
  const double raters = sums.totals(kRaters);
  if (!model.is_learnt()) {
    model.honest_shares = {1 - 2 * kFirstShare, kFirstShare, kFirstShare};
    model.false_shares.assign(kFalseKinds, kFirstShare);
    return;
  }
  const Reals honest = sums.honest.array() + 1;
  model.honest_shares = to_vector(Reals(honest / honest.sum()));
  const auto all = sums.ends.rightCols(1);
  const double alone = std::max(0.0, all(kUnclaimed, 0) - all(kHonest, 0));
  const Reals kinds = sums.kinds.array() + 1;
  model.false_shares = to_vector(Reals(kinds / kinds.sum() * (alone + 1) / (raters + 1)));
}

// Revises each campaign, and begins at most one more. True if it did that.
bool learn_campaigns(const RaterSums& sums, RaterModel& model) {
  const Index ends = sums.ends.cols() - 1;
  const double raters = sums.totals(kRaters);
  const auto total = [&](Index row) { return sums.ends(row, ends); };
  const auto by_end = [&](Index row) { return sums.ends.row(row).head(ends).transpose().array(); };
  const auto rates = [&](Index row) -> Reals { return (by_end(row) + 0.5) / (total(row) + 1); };
  std::vector<double> shares, bases;
  Mat<double> gains = Mat<double>::Zero(model.n_campaigns() + 1, ends);
  const auto add = [&](double members, const Flags& targets, const Reals& own, const Reals& other) {
    const Reals without = targets.select(((1 - own) / (1 - other)).log(), 0);
    gains.row(length(shares)) = targets.select((own / other).log() - without, 0).transpose();
    shares.push_back(members / raters);
    bases.push_back(without.sum());
  };
  const Reals others = rates(kHonest);
  for (Index row = kMembers; row < sums.ends.rows(); ++row) {
    const Reals own = rates(row);
    const Flags targets = own > 0.5 && own > learn_raters_tuning.target_lift() * others;
    if (total(row) > kLeastMembers && targets.any()) add(total(row), targets, own, others);
  }

  // For each mark, the log likelihood ratio that half of those who gave it are false. Where the
  // honest fit the false kinds well, as in data with no structure, only an excess over them counts.
  const double usual = std::max(1.0, sums.totals(kRatios) / std::max(1.0, total(kUnclaimed)));
  const Reals surprise =
      (gains.colwise().squaredNorm().transpose().array() > 0)
          .select(0, by_end(kSurprise) - by_end(kUnclaimed) * std::log((1 + usual) / 2));
  Index best = 0;
  const bool begins = surprise.maxCoeff(&best) > std::log(static_cast<double>(ends) /
                                                          learn_raters_tuning.false_campaign) &&
                      length(shares) < kMostCampaigns;
  if (begins) {
    Flags target = Flags::Zero(ends);
    target[best] = true;
    add(sums.ends(kSuspicion, best), target, Reals::Constant(ends, 1 - kFirstMisses),
        (by_end(kUnclaimed) - by_end(kSuspicion) + 0.5) / (raters + 1));
  }
  model.gains = to_matrix<double>(gains.topRows(length(shares)));
  model.campaign_shares = std::move(shares);
  model.campaign_bases = std::move(bases);
  return begins;
}

RaterModel first_model(const Census& census) {
  const Marks& marks = census.marks;
  RaterModel model;
  model.counts = census.counts;
  model.sums = to_vector(
      Vec<double>((as_eigen(census.sums) - marks.center * as_eigen(census.counts)) / marks.unit));
  // The share of the variance that lies between the features' means, by an analysis of variance.
  const Reals counts = as_eigen(census.counts);
  const auto seen = static_cast<double>((counts > 0).count());
  const double between =
      std::clamp(((as_eigen(model.sums).array().square() / counts.max(1)).sum() - seen) /
                     std::max(1.0, census.entries - seen),
                 kLeastVarianceShare, 1 - kLeastVarianceShare);
  model.mean_prior = (1 - between) / between;
  const double low = std::max(marks.standard(marks.lowest), -kWidestScale),
               high = std::min(marks.standard(marks.highest), kWidestScale);
  model.bottom = low + learn_raters_tuning.end_share * (high - low);
  model.top = high - learn_raters_tuning.end_share * (high - low);
  model.gains = Matrix<double>(0, 2 * length(census.counts));
  return model;
}

}  // namespace

RaterSums RatersPass::zero(Index rows) const {
  const Index size = 1 + judged_rows(model);
  return {Mat<double>::Zero(iterates ? model.embedding.rows : 1, rows),
          Mat<double>::Zero(kMembers + model.n_campaigns(), 2 * rows + 1),
          Mat<double>::Zero(size, size),
          Mat<double>::Zero(kFalseKinds, 1),
          Mat<double>::Zero(kPickings, 1),
          Mat<double>::Zero(kRaterTotals, 1)};
}

RaterSums RatersPass::map(Context& context, const ColumnSet<double>& columns) const {
  std::vector<RaterEvidence> workers(context.pool.size());
  return sum(columns, marks, [&](RaterSums& sums, const Entries& entries, Index, int worker) {
    RaterEvidence& rater = workers[worker];
    model.weigh(entries, rater);
    const auto count = static_cast<double>(entries.size());
    const double ratio =
        std::exp(std::min(rater.without_targets, learn_raters_tuning.most_evidence()));
    const double unclaimed = 1 - rater.chance * rater.campaigns.sum();
    Vec<double> terms(sums.ends.rows());
    terms << 1 - rater.chance, unclaimed, unclaimed * std::log((1 + ratio) / 2),
        unclaimed * ratio / (1 + ratio), rater.chance * rater.campaigns;
    rater.ends.push_back(sums.ends.cols() - 1);
    kernels<double>().add_to_columns(terms.data(), rater.ends.data(), length(rater.ends),
                                     panel<double>(sums.ends));
    sums.kinds += rater.chance * rater.kinds.matrix();
    sums.honest += (1 - rater.chance) * rater.pickings.matrix();
    sums.totals(kRaters) += 1;
    sums.totals(kRatios) += unclaimed * ratio;
    if (rater.log_ratio > limit) return;

    const double say = count / (count + kHalfSay);
    terms.resize(sums.pickings.rows());
    terms << 1, rater.embedding.head(terms.size() - 1) / count;
    sums.pickings += (say * terms).lazyProduct(terms.transpose());
    sums.totals(kSampling) += say / count;
    sums.totals(kEntries) += count;
    sums.totals(kSquares) += rater.squares;
    sums.totals(kPairs) += count - 1;
    sums.totals(kPairProducts) += (square(rater.sum) - rater.squares) / count;
    terms = rater.embedding / (count + 1);
    terms[0] = 1;
    kernels<double>().add_to_columns(terms.data(), entries.rows.data(), entries.size(),
                                     panel<double>(sums.features));
  });
}

RaterModel learn_raters(WholeMatrix<double>& matrix, const Census& census, const Indices& excluded,
                        Index size, double limit) {
  RatersPass pass{{excluded}, census.marks, first_model(census), limit};
  RaterModel& model = pass.model;
  Reals counts = as_eigen(census.counts);
  Random random(matrix.context.seed());
  Mat<double> vectors(matrix.rows, std::min<Index>(size, (counts > 0).count()));
  for (double& x : vectors.reshaped()) x = random.normal();
  vectors = orthonormal_basis<double>(vectors);
  model.embedding = embedding_of(counts, vectors);

  const Index iterations = learn_raters_tuning.iterations;
  for (Index done = 1, last = iterations + 1 + kSettlingPasses; done <= last; ++done) {
    pass.iterates = done <= iterations;
    RaterSums sums = matrix.run(pass);
    if (learn_campaigns(sums, model))
      last = std::clamp(done + kSettlingPasses, last, kMostRaterPasses);
    learn_shares(sums, model);
    matrix.context.report_iteration("refine", 0, std::sqrt(model.noise_variance));
    const Reals before = std::exchange(counts, sums.features.row(0).transpose());
    // While the tastes move, only popularity means the same in the next pass.
    learn_laws(sums, counts, pass.iterates ? 1 : judged_rows(model), model);
    if (!pass.iterates) continue;
    vectors =
        iterated(vectors, scaled_rows<double>(sums.features.bottomRows(vectors.cols()).transpose(),
                                              (before + 1).rsqrt()));
    // The first vector is only the root of the counts, which popularity tells already.
    model.embedding =
        embedding_of(counts, vectors.rightCols(vectors.cols() - (done == iterations)));
  }

  const Vec<double> mean =
      product<double>(as_eigen(model.embedding), counts.matrix()) / std::max(1.0, counts.sum());
  as_eigen(model.embedding).colwise() -= mean;
  for (PickingLaw* law : {&model.by_taste, &model.all_alike, &model.by_popularity})
    law->center = to_vector(Vec<double>(as_eigen(law->center) - mean.head(law->size())));
  return std::move(model);
}

}  // namespace robustmc::detail
