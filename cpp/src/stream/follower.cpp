#include "stream/follower.hpp"

#include "runtime/tunable.hpp"
#include "stats/feature_runs.hpp"

namespace robustmc::detail {
namespace {

const struct FollowerTuning {
  // The dynamics have a long memory with more lags, and a short one with fewer.
  Tunable<double> long_half_life{"stream.long_half_life", 2000};
  Tunable<double> short_half_life{"stream.short_half_life", 150};
  Tunable<Index> long_lags{"stream.long_lags", 3};
  Tunable<Index> short_lags{"stream.short_lags", 1};
  Tunable<Index> seasonal_lags{"stream.seasonal_lags", 2};
} follower_tuning;

// Variables have dynamics in runs of at most so many. Without an order, more than one such run
// would only add to the subspace's time.
constexpr Index kWidestStreamRun = 32;
// A hole in time counts for at most so many steps. The group that was seen longest ago is forgotten
// beyond so many.
constexpr Index kLongestSkip = 64, kMostTracks = 4096;
// A sample may lose one cell in so many, and so many in all. With more it is corrupt as a whole.
constexpr Index kBadOneIn = 4, kMostBadCells = 16;
// In order, a sample is an outlier only if its cells are off by so many deviations too.
constexpr double kSurprise = 2;
// Without an order, a number has a new level after it was far off so often in a row.
constexpr Index kUnorderedStreak = 3;

std::vector<stream::DynamicsPlan> kinds_of(const Ordering& ordering,
                                           std::optional<double> half_life, Index steps) {
  const auto lags = [&](Index wanted) {
    return ordering.is_used() ? std::min(wanted, steps - 1) : 0;
  };
  const double longer = half_life.value_or(follower_tuning.long_half_life);
  std::vector<stream::DynamicsPlan> kinds{{0, 0, lags(follower_tuning.long_lags), longer}};
  if (!half_life)
    kinds.push_back({0, 0, lags(follower_tuning.short_lags), follower_tuning.short_half_life});
  for (const Index season : ordering.seasons)
    kinds.push_back({0, 0, lags(follower_tuning.seasonal_lags), longer, season});
  return kinds;
}

}  // namespace

Follower::Follower(ThreadPool& pool, stream::Variables variables, const Settings& settings,
                   const Mat<double>& x, const stream::FreshFit& fit, const StreamOptions& options)
    : variables_(std::move(variables)), settings_(settings) {
  const Index m = variables_.n_numbers();
  const Reals origin =
      settings.is_centered ? Reals::Zero(m) : Reals(-variables_.centers / variables_.units);
  watch_ = stream::Watch(x.topRows(m), fit, origin, settings.is_centered, options.half_life);
  if (settings.ordering.is_used() || x.rows() > m || m <= kWidestStreamRun) {
    // For a start, a gap takes the last value, and a corrupt sample is all gaps.
    Mat<double> carried(x.rows(), x.cols());
    Reals last = Reals::Zero(x.rows());
    for (Index j = 0; j < x.cols(); ++j) {
      if (fit.is_clean[j]) last = x.col(j).array().isNaN().select(last, x.col(j));
      carried.col(j) = last;
    }
    const FeatureRuns runs = FeatureRuns::evenly(x.rows(), kWidestStreamRun);
    for (stream::DynamicsPlan plan : kinds_of(settings.ordering, options.half_life, x.cols())) {
      ++kinds_;
      for (Index run = 0; run < runs.count(); ++run) {
        std::tie(plan.first, plan.width) = std::pair(runs.first(run), runs.width);
        dynamics_.emplace_back(pool, plan, carried);
      }
    }
  }
  blend_ = stream::Blend(1 + kinds_, m, options.level);
}

Follower::Track& Follower::track_of(Index group) {
  if (const auto found = tracks_.find(group); found != tracks_.end()) return found->second;
  if (static_cast<Index>(tracks_.size()) == kMostTracks) {
    tracks_.erase(std::min_element(
        tracks_.begin(), tracks_.end(),
        [](const auto& a, const auto& b) { return a.second.seen_at < b.second.seen_at; }));
  }
  Track& track = tracks_[group];
  for (const stream::FadingDynamics& own : dynamics_) track.windows.push_back(own.first_window());
  track.streaks.resize(variables_.n_numbers() + 1);
  return track;
}

void Follower::advance(Track& track, double time) const {
  const double elapsed = std::round((time - track.time) / settings_.ordering.step);
  const auto steps = static_cast<Index>(elapsed > 1 ? std::min<double>(elapsed, kLongestSkip) : 1);
  for (Index k = 0; k < length(dynamics_); ++k) {
    for (Index step = 0; step < steps; ++step) dynamics_[k].advance(track.windows[k]);
  }
  // With times, all groups have the same phase of a season.
  constexpr double kManySteps = 0x1p52;
  const double phase = std::fmod(std::round(time / settings_.ordering.step), kManySteps);
  track.step = std::isfinite(phase) ? static_cast<Index>(phase + kManySteps) : track.step + 1;
  track.time = time;
}

Follower::Reading Follower::read(const Track& track, Reals x) const {
  Reading reading{std::move(x), {}, {}, {}, {}};
  const Index size = reading.x.size(), m = variables_.n_numbers();
  reading.guesses.assign(1 + kinds_, {Reals(size), Reals(size)});
  reading.projection = watch_.project(reading.x, reading.guesses[0]);
  for (Index k = 0; k < length(dynamics_); ++k)
    dynamics_[k].guess(track.windows[k], reading.x, track.step,
                       reading.guesses[1 + k * kinds_ / length(dynamics_)]);
  reading.blended = blend_.of(reading.guesses);
  const Reals excess =
      (reading.x.head(m) - reading.blended.means).abs() / blend_.limits(reading.blended);
  reading.excess = excess.isNaN().select(0, excess);
  return reading;
}

// A bad cell drags the guesses of the others along, so the worst goes first.
Follower::Reading Follower::without_bad_cells(const Track& track, const Reading& whole,
                                              const Flags& is_lasting) const {
  Reading reading = whole;
  const Index seen = (!whole.x.head(variables_.n_numbers()).isNaN()).count();
  for (Index left = std::clamp<Index>(seen / kBadOneIn, 1, kMostBadCells); left > 0; --left) {
    Index worst = 0;
    if (is_lasting.select(0, reading.excess).maxCoeff(&worst) <= 1) break;
    const double before = reading.projection.distance;
    reading.x[worst] = kNaN;
    reading = read(track, std::move(reading.x));
    // So few cells cannot explain a wide sample that is off everywhere.
    if ((reading.excess > 1).count() > 2 * kMostBadCells &&
        reading.projection.distance > before * (1 - 1 / static_cast<double>(kMostBadCells)))
      break;
  }
  return reading;
}

double Follower::score(const Reading& reading) const {
  const double apart = watch_.score(reading.projection);
  if (!settings_.ordering.is_used() || std::isnan(apart)) return apart;
  const Reals errors =
      (reading.x.head(variables_.n_numbers()) - reading.blended.means) / reading.blended.deviations;
  const Flags seen = !errors.isNaN();
  return std::min(
      apart, std::sqrt(seen.select(errors.square(), 0).sum() / static_cast<double>(seen.count())) /
                 kSurprise);
}

void Follower::answer(const Reading& reading, const Flags& is_replaced, Update& update,
                      Index j) const {
  const Reals half = blend_.half_widths(reading.blended);
  as_eigen(update.low).col(j).setConstant(kNaN);
  as_eigen(update.high).col(j).setConstant(kNaN);
  for (Index k = 0; k < variables_.n_numbers(); ++k) {
    const Index i = variables_.numbers[k];
    double& value = update.filled(i, j);
    update.low(i, j) = update.high(i, j) = value;
    if (!std::isnan(value) && !is_replaced[k]) continue;
    const double mean = reading.blended.means[k];
    value = variables_.value(k, mean);
    update.low(i, j) = variables_.value(k, mean - half[k]);
    update.high(i, j) = variables_.value(k, mean + half[k]);
  }
  if (kinds_ > 0) variables_.fill_levels(reading.guesses[1].means, &update.filled(0, j));
}

void Follower::step(double time, Index group, const stream::Refit& refit, Update& update, Index j) {
  const Index m = variables_.n_numbers();
  const bool is_ordered = settings_.ordering.is_used();
  Track& own = track_of(group);
  const bool is_late = time <= own.time;
  std::optional<Track> copy;
  Track& track = is_late ? copy.emplace(own) : own;
  advance(track, time);

  const Reading whole = read(track, variables_.of(&update.filled(0, j)));
  const Index patience = is_ordered ? 1 : kUnorderedStreak;
  const Flags is_lasting = as_eigen(track.streaks).head(m).array() >= patience;
  Reading kept = without_bad_cells(track, whole, is_lasting);
  Flags is_bad = kept.x.head(m).isNaN() && !whole.x.head(m).isNaN();
  const double rest =
      std::fmax(score(kept), is_ordered ? is_lasting.select(0, kept.excess).maxCoeff() : 0);
  const bool is_apart = rest > 1;
  // In order, the second of two such samples is a new level.
  const bool is_corrupt = is_apart && !(is_ordered && track.streaks[m] >= patience);
  if (is_apart) {
    is_bad.setZero();
    kept = whole;
  }
  const double plain = is_apart ? rest : score(settings_.repairs ? kept : whole);
  update.scores[j] = is_apart && !is_corrupt ? 1 : plain;
  update.outliers[j] = update.scores[j] > 1;
  for (Index k = 0; k < m; ++k) update.bad_cells(variables_.numbers[k], j) = is_bad[k];
  const Reading blind = is_corrupt ? read(track, Reals::Constant(whole.x.size(), kNaN)) : Reading{};
  const Reading& trusted = is_corrupt ? blind : kept;
  answer(trusted, settings_.repairs ? is_bad : Flags::Zero(m), update, j);
  if (is_late) return;

  const Flags is_off = is_bad || kept.excess > 1;
  bool has_changed = is_apart && is_ordered && track.streaks[m] == patience;
  for (Index k = 0; k < m && !is_corrupt; ++k) {
    if (std::isnan(whole.x[k])) continue;
    has_changed |= is_off[k] && track.streaks[k] == patience;
    track.streaks[k] = is_off[k] ? track.streaks[k] + 1 : 0;
  }
  if (!whole.x.isNaN().all()) track.streaks[m] = is_apart ? track.streaks[m] + 1 : 0;
  // A window that holds a jump would teach the wrong dynamics.
  track.unsettled = is_ordered && has_changed ? follower_tuning.long_lags
                                              : std::max<Index>(0, track.unsettled - 1);
  track.seen_at = ++seen_;
  for (Index k = 0; k < length(dynamics_); ++k) {
    dynamics_[k].absorb(track.windows[k], trusted.x, track.step);
    if (track.unsettled == 0) dynamics_[k].learn(track.windows[k], trusted.x, track.step);
  }
  if (!is_corrupt) {
    blend_.learn(whole.x.head(m), kept.guesses, kept.blended);
    variables_.note_signs(kept.x);
  }
  if (watch_.observe(kept.x, kept.projection, !is_corrupt, refit)) {
    blend_ = stream::Blend(1 + kinds_, m, blend_.level());
    has_changed = true;
  }
  update.changes[j] = has_changed;
}

// The windows of all the tracks lie one after another.
void Follower::archive_tracks(const Archive& own) {
  const Index m = variables_.n_numbers();
  Indices groups, counters;
  std::vector<double> times, numbers;
  const auto append = [](auto& list, const auto& more) {
    list.insert(list.end(), more.begin(), more.end());
  };
  for (const auto& [group, track] : tracks_) {
    groups.push_back(group);
    times.push_back(track.time);
    append(counters, Indices{track.step, track.seen_at, track.unsettled});
    append(counters, track.streaks);
    for (const stream::Window& window : track.windows) {
      counters.push_back(length(window.unknown));
      append(counters, window.unknown);
      append(numbers, window.means);
      append(numbers, window.covariance.reshaped());
    }
  }
  own("groups", groups);
  own("times", times);
  own("counters", counters);
  own.finite("numbers", numbers);
  if (!own.is_reading()) return;
  own.require(times.size() == groups.size() && length(groups) <= kMostTracks);
  Index counted = 0, numbered = 0;
  const auto next = [&](const auto& list, Index& place, Index count) {
    own.require(count >= 0 && count <= length(list) - place);
    place += count;
    return std::decay_t<decltype(list)>(list.begin() + place - count, list.begin() + place);
  };
  for (Index g = 0; g < length(groups); ++g) {
    const Indices head = next(counters, counted, 3);
    Track& track = tracks_[groups[g]] = {
        {}, head[0], head[1], times[g], next(counters, counted, m + 1), head[2]};
    for (const stream::FadingDynamics& dynamics : dynamics_) {
      stream::Window& window = track.windows.emplace_back();
      window.unknown = next(counters, counted, next(counters, counted, 1)[0]);
      own.require(track.step >= 0 && dynamics.fits(window));
      const Index size = length(window.unknown);
      window.means = as_eigen(next(numbers, numbered, dynamics.window_size()));
      window.covariance = as_eigen(next(numbers, numbered, size * size)).reshaped(size, size);
    }
  }
}

void Follower::archive(const Archive& whole) {
  const Archive own = whole.component("stream", 1);
  variables_.archive(own.part("variables"));
  settings_.ordering.archive(own.part("ordering"));
  own("has_times", settings_.has_times);
  own("repairs", settings_.repairs);
  own("is_centered", settings_.is_centered);
  own("is_scaled", settings_.is_scaled);
  own("rank", settings_.rank);
  own("false_alarm", settings_.false_alarm);
  own("seed", settings_.seed);
  own("seen", seen_);
  watch_.archive(own.part("watch"), variables_.n_numbers());
  own("kinds", kinds_);
  const Index runs = FeatureRuns::evenly(variables_.size(), kWidestStreamRun).count();
  own.require(kinds_ >= 0 && kinds_ <= 2 + length(settings_.ordering.seasons));
  dynamics_.resize(kinds_ * runs);
  for (Index k = 0; k < length(dynamics_); ++k)
    dynamics_[k].archive(own.part("dynamics" + std::to_string(k)), variables_.size());
  blend_.archive(own.part("blend"), 1 + kinds_, variables_.n_numbers());
  archive_tracks(own.part("tracks"));
}

}  // namespace robustmc::detail
