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
// In order, noise that goes on for so many samples is the new normal, and jumps that are closer
// together are one change.
constexpr Index kLongestBurst = 128;
// A value stays if its squared step is under this share of its squared error. A ramp has a quarter.
constexpr double kStayShare = 0.4;
constexpr Index kLatesOfNewClock = 16;
// Beyond this score a sample's own values are no guide to its gaps, or to the subspace. Below it,
// it may be the feed's own extreme. Case: the high concentrations of `gas_drift`.
constexpr double kFarOff = 3;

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
                   const Mat<double>& x, const stream::FreshFit& fit, const StreamOptions& options,
                   const Order& order)
    : variables_(std::move(variables)), settings_(settings) {
  const Index m = variables_.n_numbers();
  const Reals origin =
      settings.is_centered ? Reals::Zero(m) : Reals(-variables_.centers / variables_.units);
  watch_ = stream::Watch(x.topRows(m), fit, origin, settings.is_centered, options.half_life);
  if (settings.ordering.is_used() || x.rows() > m || m <= kWidestStreamRun) {
    // For a start, a gap takes the last value, and a corrupt sample is all gaps.
    const Stamps stamps = stamps_of(order, sorted_columns(order, x.cols()));
    Mat<double> carried(x.rows(), x.cols());
    Reals last = Reals::Zero(x.rows());
    Indices starts{0};
    Index longest = 0;
    for (Index p = 0; p < x.cols(); ++p) {
      const Index j = stamps.columns[p];
      if (p > 0 && stamps.groups[p] != stamps.groups[p - 1]) starts.push_back(p);
      if (fit.is_clean[j] || p == starts.back())
        last = x.col(j).array().isNaN().select(last, x.col(j));
      carried.col(p) = last;
      longest = std::max(longest, p + 1 - starts.back());
    }
    starts.push_back(x.cols());
    const FeatureRuns runs = FeatureRuns::evenly(x.rows(), kWidestStreamRun);
    for (stream::DynamicsPlan plan : kinds_of(settings.ordering, options.half_life, longest)) {
      ++kinds_;
      for (Index run = 0; run < runs.count(); ++run) {
        std::tie(plan.first, plan.width) = std::pair(runs.first(run), runs.width);
        dynamics_.emplace_back(pool, plan, carried, starts);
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
  track.calm = kLongestBurst;
  track.last.setConstant(variables_.n_numbers(), kNaN);
  track.streaks.resize(variables_.n_numbers() + 1);
  return track;
}

// A time that was far ahead was a mistake if the next one goes on from before it, and a clock has
// been set back if many go on from there.
bool Follower::is_late(Track& track, double time) const {
  if (!(time <= track.time)) return false;
  track.lates = time > std::exchange(track.late_time, time) ? track.lates + 1 : 1;
  const double hole = static_cast<double>(kLongestSkip) * settings_.ordering.step;
  const bool was_mistake = time > track.time_before && track.time - time > hole;
  if (!was_mistake && track.lates < kLatesOfNewClock) return true;
  track.time = kNaN;
  return false;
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
  track.time_before = std::exchange(track.time, time);
  track.lates = 0;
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

// In order, a value that was far off before and stays nearer to that than to its guess has jumped.
Follower::Verdict Follower::judge(const Track& track, const Reading& whole) const {
  const Index m = variables_.n_numbers();
  const bool is_ordered = settings_.ordering.is_used();
  const auto streaks = as_eigen(track.streaks).head(m).array();
  const Reals moved = (whole.x.head(m) - track.last).square(),
              off = (whole.x.head(m) - whole.blended.means).square();
  const Flags is_known = !moved.isNaN();
  const Flags is_lasting =
      is_ordered ? Flags((streaks > 0 && moved < kStayShare * off) || streaks >= kLongestBurst)
                 : Flags(streaks >= kUnorderedStreak);
  const Flags none = Flags::Zero(m);
  if (is_ordered && track.streaks[m] == 0 && (is_lasting && whole.excess > 1).any())
    return {whole, none, std::fmin(score(whole), 1), false, true};

  Reading kept = without_bad_cells(track, whole, is_ordered ? none : is_lasting);
  const double rest = std::fmax(score(kept), is_ordered ? kept.excess.maxCoeff() : 0);
  if (!(rest > 1)) {
    const double plain = score(settings_.repairs ? kept : whole);
    const Flags is_bad = kept.x.head(m).isNaN() && !whole.x.head(m).isNaN();
    return {std::move(kept), is_bad, plain};
  }
  const bool stays = is_known.select(moved, 0).sum() < kStayShare * is_known.select(off, 0).sum();
  const bool is_jump =
      is_ordered && ((track.streaks[m] > 0 && stays) || track.streaks[m] >= kLongestBurst);
  return {whole, none, is_jump ? 1 : rest, true, is_jump};
}

// True if the feed has changed.
bool Follower::learn(Track& track, const Reading& whole, const Verdict& verdict,
                     const stream::Refit& refit) {
  const Index m = variables_.n_numbers();
  const Reading& kept = verdict.kept;
  for (Index k = 0; k < m; ++k) {
    if (std::isnan(whole.x[k])) continue;
    track.last[k] = whole.x[k];
    if (!verdict.is_corrupt())
      track.streaks[k] = verdict.is_bad[k] || kept.excess[k] > 1 ? track.streaks[k] + 1 : 0;
  }
  if (!whole.x.isNaN().all()) track.streaks[m] = verdict.is_apart ? track.streaks[m] + 1 : 0;
  bool has_changed = verdict.is_jump && track.calm >= kLongestBurst;
  track.calm = verdict.is_jump ? 0 : std::min(track.calm + 1, kLongestBurst);
  track.seen_at = ++seen_;
  const Reals x = verdict.is_corrupt() ? Reals::Constant(kept.x.size(), kNaN) : kept.x;
  for (Index k = 0; k < length(dynamics_); ++k) {
    dynamics_[k].absorb(track.windows[k], x, track.step);
    dynamics_[k].learn(track.windows[k], x, track.step);
  }
  if (!verdict.is_corrupt()) {
    blend_.learn(whole.x.head(m), kept.guesses, kept.blended);
    if (!verdict.is_jump) variables_.note_signs(kept.x);
  }
  const bool fits = !verdict.is_corrupt() && !(watch_.score(kept.projection) > kFarOff);
  if (watch_.observe(kept.x, kept.projection, fits, refit)) {
    blend_ = stream::Blend(1 + kinds_, m, blend_.level());
    has_changed = true;
  }
  return has_changed;
}

void Follower::step(double time, Index group, const stream::Refit& refit, Update& update, Index j) {
  const Index m = variables_.n_numbers();
  Track& own = track_of(group);
  std::optional<Track> late;
  Track& track = is_late(own, time) ? late.emplace(own) : own;
  advance(track, time);
  const Reading whole = read(track, variables_.of(&update.filled(0, j)));
  const Verdict verdict = judge(track, whole);
  update.outliers[j] = (update.scores[j] = verdict.score) > 1;
  for (Index k = 0; k < m; ++k) update.bad_cells(variables_.numbers[k], j) = verdict.is_bad[k];
  if (verdict.is_corrupt() && watch_.score(whole.projection) > kFarOff) {
    answer(read(track, Reals::Constant(whole.x.size(), kNaN)), verdict.is_bad, update, j);
  } else {
    answer(verdict.kept, settings_.repairs ? verdict.is_bad : Flags::Zero(m), update, j);
  }
  if (!late) update.changes[j] = learn(track, whole, verdict, refit);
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
    append(times, std::array{track.time, track.time_before, track.late_time});
    append(times, track.last);
    append(counters, Indices{track.step, track.seen_at, track.calm, track.lates});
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
  own.require(length(times) == (3 + m) * length(groups) && length(groups) <= kMostTracks);
  Index counted = 0, timed = 0, numbered = 0;
  const auto next = [&](const auto& list, Index& place, Index count) {
    own.require(count >= 0 && count <= length(list) - place);
    place += count;
    return std::decay_t<decltype(list)>(list.begin() + place - count, list.begin() + place);
  };
  for (Index g = 0; g < length(groups); ++g) {
    const Indices head = next(counters, counted, 4);
    const std::vector<double> clock = next(times, timed, 3);
    Track& track = tracks_[groups[g]];
    std::tie(track.step, track.seen_at, track.calm, track.lates) =
        std::tie(head[0], head[1], head[2], head[3]);
    std::tie(track.time, track.time_before, track.late_time) =
        std::tie(clock[0], clock[1], clock[2]);
    track.last = as_eigen(next(times, timed, m));
    track.streaks = next(counters, counted, m + 1);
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
