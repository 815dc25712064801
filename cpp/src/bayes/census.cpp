#include "bayes/census.hpp"

namespace robustmc::detail {
namespace {

// A scale from 0 to 100 has fewer. While counting, one more stands for all the rest.
constexpr Index kMostMarks = 128;

Census empty_census(Index rows) {
  Census census;
  census.counts = census.sums = std::vector<double>(rows);
  census.ends.resize(rows);
  return census;
}

void add_mark(std::vector<double>& marks, double x) {
  if (length(marks) > kMostMarks) return;
  const auto place = std::lower_bound(marks.begin(), marks.end(), x);
  if (place == marks.end() || *place != x) marks.insert(place, x);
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

void Ends::add(const Ends& other) {
  if (other.lowest < lowest) std::tie(lowest, at_lowest) = std::pair(other.lowest, 0);
  if (other.highest > highest) std::tie(highest, at_highest) = std::pair(other.highest, 0);
  if (other.lowest == lowest) at_lowest += other.at_lowest;
  if (other.highest == highest) at_highest += other.at_highest;
  are_whole &= other.are_whole;
}

Ends Census::of_all() const {
  Ends all;
  for (const Ends& own : ends) all.add(own);
  return all;
}

double Census::deviation_within() const {
  const Reals count = as_eigen(counts);
  const double between =
      ((as_eigen(sums).array() - marks.center * count).square() / count.max(1)).sum();
  const double dof = entries - static_cast<double>((count > 0).count());
  return dof > 0 && squares > between ? std::sqrt((squares - between) / dof) : marks.unit;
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
        census.ends[i].add({x, x, 1, 1, x == std::floor(x)});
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
    if (length(part.counts) != m || length(part.sums) != m || length(part.ends) != m)
      refuse_message();
    for (Index i = 0; i < m; ++i) {
      census.counts[i] += part.counts[i];
      census.sums[i] += part.sums[i];
      census.ends[i].add(part.ends[i]);
    }
    for (const double x : part.marks.values) add_mark(census.marks.values, x);
    add_moments(census, part.entries, part.marks.center, part.squares);
    census.samples += part.samples;
  });
  return census;
}

Census take_census(WholeMatrix<double>& matrix, Indices excluded) {
  Census census = matrix.run(CensusPass{std::move(excluded)});
  if (!std::isfinite(census.squares)) refuse_overflow("the variance of the entries");
  if (census.squares > 0) census.marks.unit = std::sqrt(census.squares / census.entries);
  const Ends all = census.of_all();
  census.marks.lowest = all.lowest;
  census.marks.highest = all.highest;
  if (length(census.marks.values) > kMostMarks) census.marks.values.clear();
  return census;
}

}  // namespace robustmc::detail
