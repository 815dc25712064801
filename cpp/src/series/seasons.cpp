#include "series/seasons.hpp"

#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct SeasonsTuning {
  // A season is sought in this many features, up to this lag, and must occur this often in a group.
  Tunable<Index> season_features{"seasons.season_features", 24};
  Tunable<Index> longest_season{"seasons.longest_season", 2200};
  Tunable<Index> least_seasons{"seasons.least_seasons", 3};
  // The autocorrelation must rise this far above its least at shorter lags, and this many standard
  // errors. A divisor of that lag is a season too if it has this share of the rise.
  Tunable<double> least_rise{"seasons.least_rise", 0.03};
  Tunable<double> rise_errors{"seasons.rise_errors", 6};
  Tunable<double> divisor_rise{"seasons.divisor_rise", 0.5};
  // Without a longer season, the third takes one of this many: a week, if the season is a day.
  Tunable<Index> usual_multiple{"seasons.usual_multiple", 7};
  // A view of no value is 0, and one of few is shrunk a little.
  Tunable<double> view_prior{"seasons.view_prior", 0.1};
  Tunable<double> view_ridge{"seasons.view_ridge", 1e-2};
} seasons_tuning;

// A lag is not judged where holes leave less than this share of its pairs.
constexpr double kLeastPairs = 0.25;
// The first two views take this many seasons to each side.
constexpr Index kNearSeasons[] = {2, 7};

// For each step, the mean over the other observed steps of its chain that are at most `reach` away.
// What `out` holds counts for those that it would have in a chain of the `usual` length.
template <class Out>
void chain_means(const Reals& wave, const Indices& chain, Index reach, double usual, Out&& out) {
  const double lacking =
      std::max(0.0, std::min(2 * static_cast<double>(reach) + 1, std::floor(usual)) -
                        static_cast<double>(chain.size()));
  double sum = 0, count = 0;
  const auto add = [&](Index p, double sign) {
    if (p < 0 || p >= length(chain) || std::isnan(wave[chain[p]])) return;
    sum += sign * wave[chain[p]];
    count += sign;
  };
  reach = std::min(reach, length(chain));
  for (Index p = 0; p < reach; ++p) add(p, 1);
  for (Index p = 0; p < length(chain); ++p) {
    add(p + reach, 1);
    add(p, -1);
    out[chain[p]] =
        (sum + lacking * out[chain[p]]) / (count + lacking + seasons_tuning.view_prior());
    add(p, 1);
    add(p - reach, -1);
  }
}

// The steps of a group, by their phase.
std::vector<Indices> chains_of(const Series& series, Index group, Index season) {
  const Index first = series.starts[group], end = series.starts[group + 1];
  if (series.times[end - 1] - series.times[first] < static_cast<double>(season)) return {};
  std::vector<Indices> chains(std::min(season, end - first));
  for (Index t = first; t < end; ++t) {
    const double phase = std::fmod(std::round(series.times[t] - series.times[first]), season);
    if (phase < static_cast<double>(chains.size())) chains[static_cast<Index>(phase)].push_back(t);
  }
  return chains;
}

// Steps of one group that are as far apart on the grid as in time.
struct Piece {
  Index first, steps;
  double time;  // of the first, since that of the group
};

// The grid shortens a long hole, such as a weekend, so the steps that stand for one are left out.
std::vector<Piece> pieces_of(const Series& series, Index group) {
  const Index first = series.starts[group];
  std::vector<Piece> pieces{{first, 1, 0}};
  for (Index before = first, t = first + 1; t < series.starts[group + 1]; ++t) {
    if (series.columns[t] < 0) continue;
    if (std::round(series.times[t] - series.times[before]) > static_cast<double>(t - before))
      pieces.push_back({t, 0, std::round(series.times[t] - series.times[first])});
    pieces.back().steps = (before = t) + 1 - pieces.back().first;
  }
  return pieces;
}

// The sum of the products of the steps that are `lag` apart in time, and their number.
Eigen::Array2d lagged_products(const Mat<double>& x, const std::vector<Piece>& pieces, Index lag) {
  using Flat = Eigen::Map<const Vec<double>>;
  Eigen::Array2d sums = Eigen::Array2d::Zero();
  auto later = pieces.begin();
  for (const Piece& piece : pieces) {
    const double from = piece.time + static_cast<double>(lag),
                 to = from + static_cast<double>(piece.steps);
    while (later < pieces.end() && later->time + static_cast<double>(later->steps) <= from) ++later;
    for (auto other = later; other < pieces.end() && other->time < to; ++other) {
      if (other->time + static_cast<double>(other->steps) <= from) continue;
      const auto ahead = static_cast<Index>(other->time - from);
      const Index own = std::max<Index>(0, ahead), theirs = own - ahead;
      const Index count = std::min(piece.steps - own, other->steps - theirs);
      if (count <= 0) continue;
      sums += Eigen::Array2d(Flat(&x(0, piece.first + own), count * x.rows())
                                 .dot(Flat(&x(0, other->first + theirs), count * x.rows())),
                             static_cast<double>(count));
    }
  }
  return sums;
}

}  // namespace

Indices find_seasons(ThreadPool& pool, const Series& series, const Mat<double>& x) {
  const Index m = std::min(x.rows(), seasons_tuning.season_features());
  Mat<double> some(m, x.cols());
  for (Index i = 0; i < m; ++i) some.row(i) = x.row(i * x.rows() / m);
  Index longest = 0;
  std::vector<std::vector<Piece>> pieces;
  for (Index g = 0; g < series.groups(); ++g) {
    auto group = some.middleCols(series.starts[g], series.starts[g + 1] - series.starts[g]);
    group.colwise() -= Vec<double>(group.rowwise().mean());
    longest = std::max(longest, group.cols());
    pieces.push_back(pieces_of(series, g));
  }
  some = scaled_rows<double>(some, (some.rowwise().squaredNorm().array() + kEpsilon).rsqrt());
  Reals curve = Reals::Zero(
      std::min(seasons_tuning.longest_season(), longest / seasons_tuning.least_seasons()) + 1);
  pool.for_each(curve.size(), [&](Index lag, int) {
    Eigen::Array2d sums = Eigen::Array2d::Zero();
    double unbroken = 0;  // the pairs that there would be without holes
    for (const std::vector<Piece>& of_group : pieces) {
      sums += lagged_products(some, of_group, lag);
      Index steps = 0;
      for (const Piece& piece : of_group) steps += piece.steps;
      unbroken += static_cast<double>(std::max<Index>(0, steps - lag));
    }
    curve[lag] = sums[1] > kLeastPairs * unbroken ? sums[0] * unbroken / sums[1] : kNaN;
  });
  Reals rise = curve / static_cast<double>(m);
  double least = kInfinity;
  for (double& value : rise) {
    least = std::fmin(least, value);
    value = std::isnan(value) ? 0 : value - least;
  }
  Index season = 0;
  const double most = rise.maxCoeff(&season);
  if (!(most >
        std::max(seasons_tuning.least_rise(),
                 seasons_tuning.rise_errors() / std::sqrt(static_cast<double>(some.size())))))
    return {};
  for (Index divisor = 2; divisor < season; ++divisor) {
    const bool is_peak = rise[divisor] > rise[divisor - 1] && rise[divisor] >= rise[divisor + 1];
    if (season % divisor == 0 && is_peak && rise[divisor] > seasons_tuning.divisor_rise() * most)
      return {divisor, season};
  }
  return {season};
}

Vec<double> SeasonalViews::best_weights() const {
  const Mat<double> seen = scaled_rows<double>(views, (!wave.isNaN()).cast<double>());
  Mat<double> gram = product<double>(seen, seen, Product::adjoint_left);
  gram.diagonal().array() += seasons_tuning.view_ridge();
  Mat<double> half = Mat<double>::Identity(kSeasonalViews, kSeasonalViews);
  solve_lower<double>(semidefinite_root<double>(gram), half);
  const Vec<double> known = wave.isNaN().select(0, wave);
  return product<double>(half,
                         product<double>(half, product<double>(seen, known, Product::adjoint_left)),
                         Product::adjoint_left);
}

SeasonalViews seasonal_views(const Series& series, const Indices& seasons, const Cycle& cycle,
                             Index i, const Reals& x, const Reals& completed) {
  const Index season = seasons.front();
  const Index longer =
      seasons.size() > 1 ? seasons.back() : seasons_tuning.usual_multiple() * season;
  SeasonalViews result{x, Mat<double>::Zero(x.size(), kSeasonalViews)};
  if (cycle.period() > 0) {
    const Vec<double> means = as_eigen(cycle.means).row(i);
    result.views.colwise() = (means(series.phases).array() - means.mean()).matrix();
  }
  const double repeats = cycle.repeats,
               longer_repeats = repeats * static_cast<double>(season) / static_cast<double>(longer);
  // The cycle holds each step's own value, so it must not be a view that the series never had.
  if (longer_repeats < 2) result.views.col(2).setZero();
  std::vector<double> sums(x.size() + 1);
  std::partial_sum(completed.begin(), completed.end(), sums.begin() + 1);
  for (Index g = 0; g < series.groups(); ++g) {
    const Index first = series.starts[g], end = series.starts[g + 1];
    for (Index t = first; t < end; ++t) {
      const Index from = std::max(first, std::min(t - season / 2, end - season));
      const Index to = std::min(end, from + season);
      result.wave[t] -= (sums[to] - sums[from]) / static_cast<double>(to - from);
    }
    for (const Indices& chain : chains_of(series, g, season)) {
      chain_means(result.wave, chain, kNearSeasons[0], repeats, result.views.col(0));
      chain_means(result.wave, chain, kNearSeasons[1], repeats, result.views.col(1));
      chain_means(result.wave, chain, kMostSeason, repeats, result.views.col(3));
    }
    for (const Indices& chain : chains_of(series, g, longer))
      chain_means(result.wave, chain, kMostSeason, longer_repeats, result.views.col(2));
  }
  return result;
}

}  // namespace robustmc::detail
