#include "model/cell_judge.hpp"

#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

struct CellJudgeTuning {
  // The tails of a sample's scale. With heavier ones, a short sample would hide a bad cell in it.
  Tunable<double> sample_dof{"cell_judge.sample_dof", 16};
  // A cell is bad with this chance, and then has a Cauchy law this many of its feature's standard
  // deviations wide.
  Tunable<double> bad_chance{"cell_judge.bad_chance", 0.1};
  Tunable<double> bad_width{"cell_judge.bad_width", 5};
  // A cell within three standard deviations is never worth trying as bad.
  Tunable<double> least_strain{"cell_judge.least_strain", 9};
  // One bad cell can hide another, so the search goes on for this many rounds that bring nothing.
  Tunable<int> patience{"cell_judge.patience", 3};
  // Cells are dropped together if their strains are within this share of the worst, and the sum of
  // their leverages is under it: then none owes its strain to another.
  Tunable<double> together{"cell_judge.together", 0.5};
} judge_tuning;

// A cell whose leverage is this near to 1 has no other that predicts it.
constexpr double kLeastFreedom = 1e-10;
// Larger values are read as this, so that their squares stay finite.
constexpr double kLargestCell = 0x1p300;
// So many stay in the cache.
constexpr Index kCellsPerProduct = 256;

// -2 log density of a Student t law in `dimensions`, at this squared distance over its variance.
double student_cost(double dof, double dimensions, double distance, double variance) {
  constexpr double kPi = 3.141592653589793;
  return dimensions * std::log(kPi * dof * variance) -
         2 * (log_gamma((dof + dimensions) / 2) - log_gamma(dof / 2)) +
         (dof + dimensions) * (std::log(dof * variance + distance) - std::log(dof * variance));
}

}  // namespace

template <class S>
CellJudge<S>::CellJudge(const Subspace<S>& subspace, const CellRule<S>& rule)
    : subspace_(&subspace),
      rule_(&rule),
      noise_variance_(rule.law.noise_variance),
      rounding_(rule.rounding),
      projector_(subspace),
      solver_(subspace.rank()) {}

template <class S>
void CellJudge<S>::open(const Block<S>& block, Index j) {
  const Subspace<S>& subspace = *subspace_;
  const Index p = block.column(j).observed(), k = subspace.rank();
  rows_.clear();
  u_.resize(k, p);
  values_.resize(p);
  given_.resize(p);
  center_.setZero(p);
  whitening_.setOnes(p);
  energy_.resize(p);
  const double gain = std::max(1.0, block.gain[j]);
  block.column(j).for_each_observed([&](Index i, S x) {
    const Index place = length(rows_);
    rows_.push_back(i);
    u_.col(place) = subspace.directions.rows.col(i).head(k);
    if (subspace.centered()) center_[place] = subspace.center.columns(i, 0);
    if (subspace.whitening.size() > 0) whitening_[place] = subspace.whitening[i];
    if (gain > 1) x *= std::min(gain, kLargestCell / std::abs(x));
    given_[place] = x;
    if constexpr (!kIsComplex<S>) x = scale_of(place).forward(x);
    values_[place] = (x - center_[place]) * whitening_[place];
    energy_[place] = std::max(abs2(x), abs2(center_[place])) * square(whitening_[place]);
  });
  variance_ =
      noise_variance_ *
      (1 + scaled_rows<S>(u_, subspace.strength).colwise().squaredNorm().array()).transpose();
  split_ = fit(Flags::Constant(p, true));
  drop_bad_cells();
  readmit();
}

template <class S>
double CellJudge<S>::cost_together(double count, double distance, double log_det,
                                   double noise_variance) const {
  constexpr double kParts = kRealParts<S>;
  return kParts * log_det +
         student_cost(judge_tuning.sample_dof, kParts * count, distance, noise_variance / kParts);
}

template <class S>
typename CellJudge<S>::Split CellJudge<S>::fit(Flags kept) {
  const Index p = kept.size(), k = u_.rows(), count = kept.count();
  Indices listed;
  Vec<S> values(count), c(k), covariance(packed_size(k));
  Vec<S> correlation = Vec<S>::Zero(k);
  listed.reserve(count);
  for (Index place = 0; place < p; ++place) {
    if (!kept[place]) continue;
    correlation += u_.col(place) * values_[place];
    values[length(listed)] = values_[place];
    listed.push_back(rows_[place]);
  }
  solver_.set_problem(subspace_->directions, {values.data(), listed.data(), count, count, true},
                      correlation.data());
  solver_.solve(projector_.prior, c.data());
  solver_.covariance(covariance.data());

  Split split;
  split.fitted = u_.adjoint().lazyProduct(c);
  split.leverage.resize(p);
  const Mat<S> inverse = unpack(covariance.data(), k);
  for (Index first = 0; first < p; first += kCellsPerProduct) {
    const auto some = u_.middleCols(first, std::min(kCellsPerProduct, p - first));
    split.leverage.segment(first, some.cols()) =
        (some.conjugate().array() * product<S>(inverse, some).array())
            .real()
            .colwise()
            .sum()
            .transpose()
            .max(0);
  }
  const Reals squares = (values_ - split.fitted).cwiseAbs2();
  const Reals freedom = kept.select(1 - split.leverage, 1 + split.leverage);
  split.strain = (freedom > kLeastFreedom).select(squares / freedom, 0);
  split.distance = kept.select(squares, 0).sum() + (projector_.prior * c.array().abs2()).sum();
  split.log_det = solver_.log_determinant();

  const double size =
      std::max(kept.select(energy_, 0).sum() / std::max<double>(1, count), kLeastCenterEnergy);
  split.noise_variance = noise_variance_ + square(rounding_) * size;
  split.cost = cost_together(static_cast<double>(count), split.distance, split.log_det,
                             split.noise_variance);
  split.cost_alone.setZero(p);
  for (Index place = 0; place < p; ++place) {
    if (kept[place]) continue;
    const double width =
        square(judge_tuning.bad_width()) * (noise_variance_ > 0 ? variance_[place] : size);
    split.cost += split.cost_alone[place] =
        student_cost(1, kRealParts<S>, abs2(values_[place]), width) -
        2 * std::log(judge_tuning.bad_chance());
  }
  split.kept = std::move(kept);
  return split;
}

template <class S>
Flags CellJudge<S>::without_worst(const Split& split, Index most) const {
  const Reals strain = split.kept.select(split.strain, 0);
  const double least = std::max(judge_tuning.together * strain.maxCoeff(),
                                judge_tuning.least_strain * split.noise_variance);
  Indices worst;
  for (Index place = 0; place < strain.size(); ++place) {
    if (strain[place] >= least) worst.push_back(place);
  }
  std::stable_sort(worst.begin(), worst.end(),
                   [&](Index a, Index b) { return strain[a] > strain[b]; });
  Flags kept = split.kept;
  double leverage = 0;
  for (Index n = 0; n < std::min(most, length(worst)); ++n) {
    leverage += split.leverage[worst[n]];
    if (n > 0 && leverage > judge_tuning.together) break;
    kept[worst[n]] = false;
  }
  return kept;
}

template <class S>
void CellJudge<S>::drop_bad_cells() {
  // The good cells must outvote the bad. Without noise there is no prior to vote with them.
  const Index p = length(rows_), most = (noise_variance_ > 0 ? p : p - u_.rows()) / 2;
  Split now = split_;
  for (int idle = 0; p - now.kept.count() < most;) {
    const Reals strain = now.kept.select(now.strain, 0);
    const double worst = strain.maxCoeff();
    if (!(worst > judge_tuning.least_strain * now.noise_variance)) return;
    if (idle >= judge_tuning.patience &&
        worst * square(kNormalMad) <= judge_tuning.least_strain * median(to_vector(now.strain)))
      return;
    now = fit(without_worst(now, most - (p - now.kept.count())));
    idle = now.cost < split_.cost ? 0 : idle + 1;
    if (idle == 0) split_ = now;
  }
}

// A good cell may have been dropped for the strain that a bad one put on it.
template <class S>
void CellJudge<S>::readmit() {
  while (!split_.kept.all()) {
    const Split& now = split_;
    const auto count = static_cast<double>(now.kept.count());
    const double before = cost_together(count, now.distance, now.log_det, now.noise_variance);
    Reals saving = Reals::Zero(now.kept.size());
    for (Index place = 0; place < saving.size(); ++place) {
      if (now.kept[place]) continue;
      saving[place] =
          before + now.cost_alone[place] -
          cost_together(count + 1, now.distance + now.strain[place],
                        now.log_det + std::log1p(now.leverage[place]), now.noise_variance);
    }
    const double best = saving.maxCoeff();
    if (!(best > 0)) return;
    Split next = fit(now.kept || saving > 0);
    if (!(next.cost < now.cost)) next = fit(now.kept || saving == best);
    if (!(next.cost < now.cost)) return;
    split_ = std::move(next);
  }
}

template <class S>
CellScale CellJudge<S>::scale_of(Index place) const {
  return rule_->scales.empty() ? CellScale{}
                               : CellScale::read(&rule_->scales[CellScale::kSize * rows_[place]]);
}

template <class S>
bool CellJudge<S>::is_bad(Index place) const {
  if (split_.kept[place] || rule_->scales.empty()) return !split_.kept[place];
  const CellScale scale = scale_of(place);
  if (const double off = deviation(place); off >= -scale.low_limit && off <= scale.high_limit)
    return false;
  if (rule_->value_starts.empty()) return true;
  const Index* starts = &rule_->value_starts[rows_[place]];
  return !std::binary_search(rule_->values.begin() + starts[0], rule_->values.begin() + starts[1],
                             real(given_[place]));
}

template <class S>
S CellJudge<S>::residual(Index place) const {
  // A kept cell pulls the fit towards itself by its leverage.
  const double freedom = 1 - split_.leverage[place];
  const bool pulls = split_.kept[place] && freedom > kLeastFreedom;
  return (values_[place] - split_.fitted[place]) / (pulls ? freedom : 1) / whitening_[place];
}

template <class S>
S CellJudge<S>::expected(Index place) const {
  const S value =
      center_[place] + (split_.kept[place] ? values_[place] / whitening_[place] - residual(place)
                                           : split_.fitted[place] / whitening_[place]);
  if constexpr (kIsComplex<S>) {
    return value;
  } else {
    return scale_of(place).backward(value);
  }
}

template <class S>
double CellJudge<S>::deviation(Index place) const {
  const double size = std::sqrt(split_.strain[place] / split_.noise_variance);
  return kIsComplex<S> ? size : std::copysign(size, real(values_[place] - split_.fitted[place]));
}

#define INSTANTIATE(S) template class CellJudge<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
