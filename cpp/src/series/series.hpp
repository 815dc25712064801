// Samples in the order of their groups and times, on a grid of steps.
//
// A step that the input skips is there too, with no column and no value, so that neighbours on the
// grid are about one step apart. Only a few such steps stand for a long hole.
//
//   const Indices order = sorted_columns(view.order, view.cols);
//   Series series = lay_out(stamps_of(view.order, order), ordering, view.rows);
#pragma once

#include "linalg/types.hpp"
#include "runtime/archive.hpp"

namespace robustmc::detail {

/// No season has this many steps.
constexpr Index kMostSeason = Index{1} << 30;

/// What the caller has said of the samples' order, and the step that their times show.
struct Ordering {
  bool in_time = false, in_groups = false;
  bool repairs = false;  ///< Spikes and stuck sensors count as gaps.
  double step = 1;       ///< In the units of the times.
  Indices seasons;       ///< In steps. If there are none, they are sought.

  bool is_used() const { return in_time || in_groups; }
  void archive(const Archive& own);
};

/// Some columns, in order, with their times in the input's units and their groups.
struct Stamps {
  Indices columns;
  std::vector<double> times;
  Indices groups;
};

/// The columns by group, and within that by time. Repeated times keep the order that they came in.
Indices sorted_columns(const Order& order, Index cols);
/// Of some of those.
Stamps stamps_of(const Order& order, Indices columns);

/// The usual short distance between two times of a group, but so long that the grid has no more
/// than a few steps for each column.
double find_step(const Stamps& stamps);

struct Series {
  Mat<double> values;  ///< A row for each feature, in working units, with NaN in the gaps.
  Indices columns;     ///< Of each step, or -1.
  Reals times;         ///< In steps. Without time order, they are all far apart.
  Indices starts;      ///< Of each group, and then the end.
  /// Of the random numbers of each step and of each group. They do not depend on where the series
  /// begins, so series that overlap draw one path.
  std::vector<std::uint64_t> step_seeds, group_seeds;
  Indices phases;  ///< Of each step in its season, once cycle.hpp has found them.

  Index steps() const { return length(columns); }
  Index groups() const { return length(starts) - 1; }
};

/// Its values are all NaN. `first_column` is the number of column 0 in the whole matrix.
Series lay_out(const Stamps& stamps, const Ordering& ordering, Index features,
               Index first_column = 0);

/// Straight lines across the gaps of each group, flat beyond its ends; NaN in a group with no
/// value.
Mat<double> interpolated(const Series& series);

}  // namespace robustmc::detail
