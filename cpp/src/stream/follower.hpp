// The whole state of a stream, and its step for one sample.
//
// The subspace and each kind of dynamics guess every variable from all the others. Their blend
// gives the fills, and its errors tell the bad cells. What is left then teaches all of them.
#pragma once

#include <map>

#include "robustmc/stream.hpp"
#include "stream/blend.hpp"
#include "stream/fading_dynamics.hpp"
#include "stream/variables.hpp"
#include "stream/watch.hpp"

namespace robustmc::detail {

class Follower {
 public:
  /// Those of the history's fit that a fresh one needs too.
  struct Settings {
    Ordering ordering;
    bool has_times = false, repairs = false, is_centered = true, is_scaled = true;
    Index rank = -1;  ///< The user's.
    double false_alarm = 0;
    Index seed = 0;
  };

  Follower() = default;
  /// `x` has the variables of the history in order, and `fit` is that of its numbers. It has yet to
  /// be shown those samples.
  Follower(ThreadPool& pool, stream::Variables variables, const Settings& settings,
           const Mat<double>& x, const stream::FreshFit& fit, const StreamOptions& options,
           const Order& order);

  /// Writes column j of the update, which holds the sample in `filled`.
  void step(double time, Index group, const stream::Refit& refit, Update& update, Index j);

  const stream::Variables& variables() const { return variables_; }
  const Settings& settings() const { return settings_; }
  const stream::FadingSubspace& subspace() const { return watch_.subspace(); }
  void archive(const Archive& whole);

 private:
  // Where one group stands.
  struct Track {
    std::vector<stream::Window> windows;
    Index step = 0, seen_at = 0;
    double time = kNaN, time_before = kNaN;
    double late_time = kNaN;  // of the last of so many late samples, which rose among themselves
    Index lates = 0;
    Reals last;  // each number's latest value, bad ones too
    // The samples in a row in which each number was far off, and after them the whole sample.
    Indices streaks;
    Index calm = 0;  // the steps since its last jump, up to a limit
  };
  // A sample with some cells left out, and what is made of it.
  struct Reading {
    Reals x;
    std::vector<stream::Guess> guesses;
    stream::Projection projection;
    stream::Blended blended;
    Reals excess;  // each number's error over its limit; 0 at a gap
  };

  struct Verdict {
    Reading kept;  // without its bad cells
    Flags is_bad;
    double score = kNaN;
    bool is_apart = false;  // as a whole: it is corrupt, unless it is a jump
    bool is_jump = false;
    bool is_corrupt() const { return is_apart && !is_jump; }
  };

  Track& track_of(Index group);
  bool is_late(Track& track, double time) const;
  void advance(Track& track, double time) const;
  Verdict judge(const Track& track, const Reading& whole) const;
  bool learn(Track& track, const Reading& whole, const Verdict& verdict,
             const stream::Refit& refit);
  Reading read(const Track& track, Reals x) const;
  Reading without_bad_cells(const Track& track, const Reading& whole,
                            const Flags& is_lasting) const;
  double score(const Reading& reading) const;
  void answer(const Reading& reading, const Flags& is_replaced, Update& update, Index j) const;
  void archive_tracks(const Archive& own);

  stream::Variables variables_;
  Settings settings_;
  stream::Watch watch_;
  Index kinds_ = 0;  // of dynamics, each of which has the same runs of variables
  std::vector<stream::FadingDynamics> dynamics_;
  stream::Blend blend_;
  std::map<Index, Track> tracks_;
  Index seen_ = 0;
};

}  // namespace robustmc::detail
