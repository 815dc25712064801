#include "fit/even_sweeps.hpp"

#include "fit/features.hpp"
#include "input/convert.hpp"
#include "linalg/decompositions.hpp"
#include "linalg/statistics.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

// Exact sweeps need a third as many passes. They cost more from this many rows times terms squared.
constexpr double kLeastEvenWork = 2.5e5;
// A step leaves about 2 sqrt(terms (1 - p) / observations) of the error, so columns and rows need
// this many observations for each term.
constexpr double kColumnSurplus = 8, kRowSurplus = 4;
// No step assumes less than the first share observed, which keeps it under twice the EM step. So
// the whole must have about that share, and no row less than the second.
constexpr double kLeastAssumedShare = 0.55, kLeastRowShare = 0.4;
// A column's influence is capped at kMostLead times the median influence of the columns that have
// at least kLeagueShare of the 95th percentile.
constexpr double kLeagueShare = 1e-6, kMostLead = 2;
// The copy of the columns may take this much. At a low rank it saves less time, so beside a larger
// matrix it must be no more than this share.
constexpr double kMostCopiedBytes = 512 << 20, kMostCopiedShare = 0.05;
constexpr Index kLowRankTerms = 16;
// A tile of this many rows and columns stays in the second cache with its part of the subspace.
// With a power of two, its columns would all fall on the same lines of the first.
constexpr Index kBandRows = 240, kTileColumns = 48;
// Rows have the fewer observations, and a second step finds their tiles still near.
constexpr int kRowSteps = 2;
// From no coefficients, steps go on while some misfit falls below this share of the last.
constexpr double kStillFalling = 0.97;
constexpr int kMostFirstSteps = 40;
// Exact sweeps take over from even ones that gain less than this near an exact fit.
constexpr double kSlowEvenGain = 0.2;
// Under equal noise a row that lags holds even sweeps back, and may get a direction of its own. So
// they serve only from this many terms, and only while no row has this much leverage.
constexpr Index kLeastEqualNoiseTerms = 12;
constexpr double kMostEvenLeverage = 0.5;

// The share to divide a step by: the middle of the eigenvalues of U_j^H U_j (Wachter 1980), for
// a U with this ratio of columns to rows.
Reals assumed_shares(const Reals& shares, double ratio) {
  return (shares * (1 - ratio) + (1 - shares) * ratio).max(kLeastAssumedShare);
}

// [centre, U] in working units.
template <class S>
Mat<S> plain_loadings(const Subspace<S>& subspace) {
  return side_by_side<S>(subspace.center.columns, subspace.unwhitened());
}

// Writes whitening * (x - loadings c) with zeros in the gaps, and adds each column's squares.
template <class S>
void write_residual(const Mat<S>& loadings, MatIn<S> c, const S* x, const double* whitening, S* out,
                    double* squares) {
  const Index m = loadings.rows();
  kernels<S>().subtract(const_panel(loadings), const_panel(c), x, out);
  std::uint64_t gaps[divide_up(kBandRows, kWordBits)];
  for (Index j = 0; j < c.cols(); ++j)
    squares[j] += kernels<S>().scan_column(out + j * m, whitening, m, out + j * m, gaps);
}

// The weights, with the greatest cut down. Otherwise the columns that miss a row which lags fit
// best and take the weight, so that it lags the more.
Reals spread_weights(const Distances& distances, const Reals& weights) {
  const Reals influence = weights * distances.prior;
  const double bar = kLeagueShare * quantile(to_vector(influence), 1 - kLeastCleanShare / 2);
  std::vector<double> league;
  std::copy_if(influence.begin(), influence.end(), std::back_inserter(league),
               [&](double value) { return value >= bar; });
  const double most = league.empty() ? 0 : kMostLead * median(std::move(league));
  return most > 0 ? Reals((influence > most).select(most / distances.prior, weights)) : weights;
}

// Slow progress this near to exactness would pass for noise.
bool is_nearly_exact(const Distances& distances, double tol) {
  const double few = kLeastCleanShare * static_cast<double>(distances.judged().count());
  return static_cast<double>((distances.exact(kNearlyExact) && !distances.exact(tol)).count()) >
         few;
}

}  // namespace

template <class S>
bool copy_is_affordable(const ColumnSet<S>& columns, double bytes, Index terms) {
  const double whole = bytes_of<S>(columns.rows(), columns.reader().cols());
  const bool is_slight = whole <= kMostCopiedBytes || bytes <= kMostCopiedShare * whole;
  return bytes <= kMostCopiedBytes && (terms > kLowRankTerms || is_slight);
}

template <class S>
bool suits_even_sweeps(const ColumnSet<S>& columns, Index terms) {
  const auto k = static_cast<double>(terms), n = static_cast<double>(columns.size());
  if (static_cast<double>(columns.rows()) * k * k < kLeastEvenWork ||
      !copy_is_affordable(columns, bytes_of<S>(columns.rows(), columns.size()), terms))
    return false;
  const Reals counts = count_features(columns, Flags::Constant(columns.size(), true));
  const auto seen = static_cast<double>((counts > 0).count());
  return counts.sum() >= n * std::max(kLeastAssumedShare * seen, kColumnSurplus * k) &&
         counts.sum() >= kRowSurplus * k * seen &&
         (counts == 0 || counts >= kLeastRowShare * n).all() && !has_structured_gaps(columns);
}

template <class S>
bool EvenSweeps<S>::suit(const ColumnSet<S>& columns, Index terms, const RefineSettings& settings) {
  return (settings.limits || terms >= kLeastEqualNoiseTerms) && suits_even_sweeps(columns, terms);
}

template <class S>
bool EvenSweeps<S>::serves_on(const Refined<S>& state, const Outcome& outcome) {
  const RefineSettings& settings = this->settings();
  // The features' own noise has a floor well above rounding.
  const double reachable =
      std::max({settings.tol, settings.limits ? kAboveRounding * kDoublePrecision : 0,
                kAboveRounding * element_epsilon(this->columns().reader().view().values.element)});
  if (outcome.gain < kSlowEvenGain && !state.posterior.is_mostly_exact(settings.tol) &&
      is_nearly_exact(state.posterior, reachable))
    return false;
  return settings.limits || state.subspace.most_leverage() <= kMostEvenLeverage;
}

template <class S>
EvenSweeps<S>::EvenSweeps(const ColumnSet<S>& columns, const RefineSettings& settings, Mat<S> guess)
    : EmSteps<S>(columns, settings),
      pool_(columns.pool()),
      guess_(std::move(guess)),
      observed_(columns.size()) {
  const Flags& counted = settings.counted;
  const Index m = columns.rows(), n = columns.size();
  require_room(bytes_of<S>(m, n), "a working set of ", n, " columns");
  for (Index first = 0; first < m; first += kBandRows)
    bands_.push_back({first, Mat<S>(std::min(kBandRows, m - first), n)});
  const Reals zero = Reals::Zero(m);
  counts_ = columns.sum(zero, [&](Reals& counts, const Block<S>& block, Index first, int) {
    Vec<S> whole(m);
    for (Index j = 0; j < block.cols; ++j) {
      const MaskedVector<S> x = block.column(j);
      const bool takes_part = counted.size() == 0 || counted[first + j];
      if (x.packed) {
        whole.setConstant(kNaN);
        x.for_each_observed([&](Index i, S value) { whole[i] = value; });
      } else {
        std::copy_n(x.values, m, whole.data());
        for (Index p = 0; p < x.n_listed; ++p) whole[x.listed[p]] = kNaN;
      }
      for (Band& band : bands_)
        band.values.col(first + j) = whole.segment(band.first, band.values.rows());
      observed_[first + j] = takes_part ? static_cast<double>(x.observed()) : 0;
      if (takes_part) block.count_observed(j, counts);
    }
  });
  shares_ = (observed_ / std::max<double>(1, (counts_ > 0).count())).min(1);
}

template <class S>
Posterior<S> EvenSweeps<S>::first_posterior(const Subspace<S>& subspace) const {
  return improved(subspace,
                  guess_.size() ? guess_ : Mat<S>::Zero(subspace.rank(), observed_.size()),
                  kMostFirstSteps);
}

template <class S>
Posterior<S> EvenSweeps<S>::next_posterior(const Subspace<S>& subspace, const Refined<S>& from,
                                           const Mat<S>& rows) const {
  const Subspace<S>& old = from.subspace;
  const Posterior<S>& posterior = from.posterior;
  const Reals whitening = subspace.row_factors();
  Mat<S> loadings = scaled_rows<S>(rows.adjoint(), whitening / old.row_factors());
  if (old.centered())
    loadings.col(0) += scaled_rows<S>(old.center.columns - subspace.center.columns, whitening);
  const Mat<S> turn = product<S>(subspace.directions.columns, loadings, Product::adjoint_left);
  return improved(
      subspace, product<S>(pool_, turn, posterior.regressors(0, posterior.size(), old.terms())), 1);
}

template <class S>
Posterior<S> EvenSweeps<S>::improved(const Subspace<S>& subspace, Mat<S> coefficients,
                                     int most_steps) const {
  const Index k = subspace.rank(), n = observed_.size(), terms = subspace.terms();
  const Reals whitening = subspace.row_factors(), ridge = subspace.strength.square().inverse();
  const Reals assumed =
      assumed_shares(shares_, static_cast<double>(k) / static_cast<double>(subspace.rows()));
  const double center_energy = Projector<S>(subspace).center_energy();
  const Mat<S> all_loadings = plain_loadings(subspace);
  std::vector<Mat<S>> loadings, directions;
  for (const Band& band : bands_) {
    loadings.push_back(all_loadings.middleRows(band.first, band.values.rows()));
    directions.push_back(subspace.directions.columns.middleRows(band.first, band.values.rows()));
  }

  Posterior<S> posterior;
  posterior.Distances::resize(n);
  posterior.coefficients = std::move(coefficients);
  const Index width = std::min(kTileColumns, padded(divide_up(n, 8)));  // so that threads share few
  pool_.for_each(divide_up(n, width), [&](Index task, int worker) {
    const Index first = task * width, count = std::min(width, n - first);
    Mat<S> c = posterior.regressors(first, count, terms), residual(kBandRows, count);
    Mat<S> along(k, count), part(k, count);
    Reals misfit(count), before = Reals::Constant(count, kInfinity), energy = Reals::Zero(count);
    std::uint64_t gaps[divide_up(kBandRows, kWordBits)];
    for (int step = 0;; ++step) {
      pool_.checkpoint(worker);
      misfit.setZero();
      along.setZero();
      for (Index b = 0; b < length(bands_); ++b) {
        const Mat<S>& x = bands_[b].values;
        const double* factors = &whitening[bands_[b].first];
        for (Index j = 0; j < count && step == 0; ++j)
          energy[j] +=
              kernels<S>().scan_column(&x(0, first + j), factors, x.rows(), residual.data(), gaps);
        write_residual<S>(loadings[b], c, &x(0, first), factors, residual.data(), misfit.data());
        if (step == most_steps) continue;
        kernels<S>().correlate(const_panel(directions[b]), residual.data(), panel<S>(part));
        along += part;
      }
      const Flags is_open = !fits_to_rounding(misfit, energy, this->settings().tol);
      if (step == most_steps || !(is_open && misfit < kStillFalling * before).any()) break;
      before = misfit;
      for (Index j = 0; j < count; ++j) {
        auto coordinates = c.col(j).tail(k).array();
        coordinates += (along.col(j).array() - ridge * coordinates) / (assumed[first + j] + ridge);
      }
    }
    posterior.coefficients.middleCols(first, count) = c.bottomRows(k);
    for (Index j = 0, place = first; j < count; ++j, ++place) {
      const double share = shares_[place];
      posterior.observed[place] = observed_[place];
      posterior.used[place] = std::min(observed_[place], (share / (share + ridge)).sum());
      posterior.misfit[place] = misfit[j];
      posterior.prior[place] = (ridge * c.col(j).tail(k).array().abs2()).sum();
      posterior.log_det[place] = (1 + share / ridge).log().sum();
      posterior.energy[place] = std::max(energy[j], center_energy * share);
      if (posterior.energy[place] == 0 || share == 0) posterior.leave_out(place);
    }
  });
  return posterior;
}

template <class S>
Reals EvenSweeps<S>::step_weights(const Refined<S>& from, Variances variances,
                                  Stride stride) const {
  const Reals weights = EmSteps<S>::step_weights(from, variances, stride);
  return stride == Stride::over_relaxed ? spread_weights(from.posterior, weights) : weights;
}

template <class S>
RowStep<S> EvenSweeps<S>::step_rows(const Refined<S>& from, const Reals& weights, Stride,
                                    bool by_feature) {
  const Subspace<S>& old = from.subspace;
  const Posterior<S>& posterior = from.posterior;
  const Index k = old.rank(), terms = old.terms(), n = posterior.size();
  const Reals whitening = old.row_factors(), ridge = old.strength.square().inverse();
  RowStep<S> step{Mat<S>(terms, old.rows()), SweepSums<S>(0, terms), {}};
  const double count = step.sums.count = static_cast<double>((weights > 0).count());
  if (count == 0) return {current_rows(old), step.sums, {counts_ * 0, counts_ * 0, counts_ * 0}};

  Reals covariance = Reals::Zero(terms);  // summed over the columns
  for (Index j = 0; j < n; ++j) {
    if (weights[j] > 0) covariance.tail(k) += (shares_[j] + ridge).inverse();
  }
  const Mat<S> c = posterior.regressors(0, n, terms), weighted = scaled_columns<S>(c, weights);
  Mat<S> moment = product<S>(pool_, weighted, c, Product::adjoint_right);
  moment.diagonal().array() += covariance;
  for (Index col = 0; col < terms; ++col)
    step.sums.moment.segment(packed_diagonal(col, terms), terms - col) =
        moment.col(col).tail(terms - col);
  const Mat<S> inverse = semidefinite_inverse<S>(moment);

  const Reals shares = (counts_ / count).min(1),
              assumed = assumed_shares(shares, static_cast<double>(terms) / count);
  const Mat<S> all_loadings = plain_loadings(old);
  Reals squares = Reals::Zero(old.rows());
  pool_.for_each(length(bands_), [&](Index b, int worker) {
    const auto& [first, x] = bands_[b];
    const Index m = x.rows();
    Mat<S> loadings = all_loadings.middleRows(first, m), rows = Mat<S>::Zero(m, terms);
    rows.rightCols(k) = old.directions.columns.middleRows(first, m);
    Mat<S> residual(m, kTileColumns);
    Reals unused = Reals::Zero(kTileColumns);
    for (int inner = 0; inner < kRowSteps; ++inner) {
      Mat<S> gradient =
          scaled_rows<S>(scaled_columns<S>(rows, covariance), -shares.segment(first, m));
      for (Index j = 0; j < n; j += kTileColumns) {
        pool_.checkpoint(worker);
        const Index width = std::min(kTileColumns, n - j);
        write_residual<S>(loadings, c.middleCols(j, width), &x(0, j), &whitening[first],
                          residual.data(), unused.data());
        add_product<S>(gradient, residual.leftCols(width), weighted.middleCols(j, width),
                       Product::adjoint_right);
        for (Index p = 0; p < width && by_feature && inner == 0; ++p)
          squares.segment(first, m) += weights[j + p] * residual.col(p).array().abs2();
      }
      const Mat<S> change =
          scaled_rows<S>(product<S>(gradient, inverse), assumed.segment(first, m).inverse());
      rows += change;
      loadings += scaled_rows<S>(change, whitening.segment(first, m).inverse());
    }
    step.rows.middleCols(first, m) = rows.adjoint();
  });
  if (!by_feature) return step;

  // A row that a column observes has its whole part in that column's matrix, not only a share.
  Reals leverage = Reals::Zero(old.rows());
  for (Index d = 0; d < k; ++d)
    leverage += old.directions.columns.col(d).array().abs2() * (covariance[terms - k + d] / count);
  step.noise = {counts_, squares, counts_ * (leverage / (1 + (1 - shares) * leverage)).min(1)};
  return step;
}

#define INSTANTIATE(S)                                                     \
  template class EvenSweeps<S>;                                            \
  template bool copy_is_affordable<S>(const ColumnSet<S>&, double, Index); \
  template bool suits_even_sweeps<S>(const ColumnSet<S>&, Index);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
