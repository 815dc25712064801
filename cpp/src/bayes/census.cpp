#include "bayes/census.hpp"

#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

// A scale from 0 to 100 has fewer. While counting, one more stands for all the rest.
constexpr Index kMostMarks = 128;

Census empty_census(Index rows) {
  Census census;
  census.counts = census.sums = std::vector<double>(rows);
  return census;
}

void add_mark(std::vector<double>& marks, double x) {
  if (length(marks) > kMostMarks) return;
  const auto place = std::lower_bound(marks.begin(), marks.end(), x);
  if (place == marks.end() || *place != x) marks.insert(place, x);
}

void add_ends(Census& census, double low, double at_low, double high, double at_high) {
  Marks& marks = census.marks;
  if (low < marks.lowest) std::tie(marks.lowest, census.at_lowest) = std::pair(low, 0);
  if (high > marks.highest) std::tie(marks.highest, census.at_highest) = std::pair(high, 0);
  if (low == marks.lowest) census.at_lowest += at_low;
  if (high == marks.highest) census.at_highest += at_high;
}

// Joins a group of entries by its mean and its squares about that, which does not cancel.
void add_moments(Census& census, double count, double mean, double squares) {
  if (count == 0) return;
  const double apart = mean - census.marks.center, share = count / (census.entries + count);
  census.squares += squares + square(apart) * share * census.entries;
  census.marks.center += share * apart;
  census.entries += count;
}

}  // namespace

double log_student(double size, double squares, double dof) {
  return log_gamma((dof + size) / 2) - log_gamma(dof / 2) - size / 2 * std::log(dof / 2) -
         (dof + size) / 2 * std::log1p(squares / dof);
}

Census CensusPass::map(Context&, const ColumnSet<double>& columns) const {
  Census census = empty_census(columns.rows());
  std::vector<double> values;
  columns.for_each_in_order([&](const Block<double>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j) {
      const Index column = columns.reader().first_column() + first + j;
      if (std::binary_search(excluded.begin(), excluded.end(), column)) continue;
      values.clear();
      block.column(j).for_each_observed([&](Index i, double stored) {
        const double x = values.emplace_back(stored * block.gain[j]);
        census.counts[i] += 1;
        census.sums[i] += x;
        add_mark(census.marks.values, x);
        add_ends(census, x, 1, x, 1);
      });
      if (values.empty()) continue;
      const auto x = as_eigen(values).array();
      add_moments(census, static_cast<double>(x.size()), x.mean(), (x - x.mean()).square().sum());
      census.samples += 1;
    }
  });
  return census;
}

Census CensusPass::merge(const Answers<double>& answers) const {
  const Index m = answers.matrix.rows;
  Census census = empty_census(m);
  answers.for_each([&](Unpacker answer) {
    Census part;
    answer.into(part);
    if (length(part.counts) != m || length(part.sums) != m) refuse_message();
    for (Index i = 0; i < m; ++i) {
      census.counts[i] += part.counts[i];
      census.sums[i] += part.sums[i];
    }
    for (const double x : part.marks.values) add_mark(census.marks.values, x);
    add_ends(census, part.marks.lowest, part.at_lowest, part.marks.highest, part.at_highest);
    add_moments(census, part.entries, part.marks.center, part.squares);
    census.samples += part.samples;
  });
  return census;
}

Census take_census(WholeMatrix<double>& matrix, Indices excluded) {
  Census census = matrix.run(CensusPass{std::move(excluded)});
  if (!std::isfinite(census.squares)) refuse_overflow("the variance of the entries");
  if (census.squares > 0) census.marks.unit = std::sqrt(census.squares / census.entries);
  if (length(census.marks.values) > kMostMarks) census.marks.values.clear();
  return census;
}

}  // namespace robustmc::detail
