// How the passes of this folder read a sample, and add up what they find.
#pragma once

#include "input/whole_matrix.hpp"
#include "linalg/products.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {

/// The one scale that all features share, in working units.
struct Marks {
  double center = 0, unit = 1;  ///< The mean and the deviation of all entries.
  double lowest = kInfinity, highest = -kInfinity;
  std::vector<double> values;  ///< All that occur, ascending; empty if they are many.

  double standard(double x) const { return (x - center) / unit; }
  double original(double z) const { return center + unit * z; }
  auto fields() { return std::tie(center, unit, lowest, highest, values); }
};

/// The observed entries of one sample, standardised.
struct Entries {
  Indices rows;
  std::vector<double> values;

  Index size() const { return length(rows); }
  void clear() {
    rows.clear();
    values.clear();
  }
  void add(Index row, double value) {
    // Further out a value is no more wrong, and its square could overflow.
    constexpr double kFurthestEntry = 1e30;
    rows.push_back(row);
    values.push_back(std::clamp(value, -kFurthestEntry, kFurthestEntry));
  }
  void read(const Block<double>& block, Index j, const Marks& marks) {
    clear();
    block.column(j).for_each_observed(
        [&](Index i, double x) { add(i, marks.standard(x * block.gain[j])); });
  }
  /// The sum of their columns in the table, of which `out` says how many leading rows.
  void sum_columns(const Matrix<double>& table, Eigen::Ref<Vec<double>> out,
                   bool by_value = false) const {
    kernels<double>().sum_columns({table.values.data(), out.size(), table.cols, table.rows},
                                  rows.data(), by_value ? values.data() : nullptr, size(),
                                  out.data());
  }
};

/// log of the density of a Student t vector of `size` entries, with unit scatter, at this squared
/// norm. It lacks the factor (2 pi)^(-size / 2), as do all densities in this folder.
double log_student(double size, double squares, double dof);

/// Calls visit(entries, place in the set, worker) for each column, on all threads.
template <class Visit>
void for_each_sample(const ColumnSet<double>& columns, const Marks& marks, Visit visit) {
  std::vector<Entries> entries(columns.pool().size());
  columns.for_each([&](const Block<double>& block, Index first, int worker) {
    for (Index j = 0; j < block.cols; ++j) {
      entries[worker].read(block, j, marks);
      visit(entries[worker], first + j, worker);
    }
  });
}

/// The base of a pass whose result is a sum over the samples that are not excluded. `Sums` lists
/// its matrices in `parts()`, and Pass::zero(rows) gives them their shapes.
template <class Pass, class Sums>
struct SummedPass {
  Indices excluded;  ///< Columns of the whole matrix, ascending.

  static Message encode(Sums sums, Index) {
    Message message;
    for (const Mat<double>* part : sums.parts())
      message.insert(message.end(), part->data(), part->data() + part->size());
    return message;
  }

  Sums merge(const Answers<double>& answers) const {
    Sums total = zero(answers.matrix.rows);
    const Message message = answers.sum(size_of(total));
    const double* next = message.data();
    for (Mat<double>* part : total.parts()) {
      std::copy_n(next, part->size(), part->data());
      next += part->size();
    }
    return total;
  }

 protected:
  /// add(sums, entries, column of the whole matrix, worker) adds a sample that has some entry.
  template <class Add>
  Sums sum(const ColumnSet<double>& columns, const Marks& marks, Add add) const {
    ThreadPool& pool = columns.pool();
    Sums total = zero(columns.rows());
    const Index blocks = columns.n_blocks(), shares = n_partial_sums(columns);
    require_room(bytes_of<double>(size_of(total), std::min<Index>(pool.size(), shares)),
                 "the sums of ", columns.rows(), " features");
    std::vector<std::optional<Sums>> partial(pool.size());
    std::vector<Entries> entries(pool.size());
    const auto visit = [&](const Block<double>& block, Index first, int worker) {
      for (Index j = 0; j < block.cols; ++j) {
        const Index column = columns.reader().first_column() + first + j;
        if (std::binary_search(excluded.begin(), excluded.end(), column)) continue;
        entries[worker].read(block, j, marks);
        if (entries[worker].size() > 0) add(*partial[worker], entries[worker], column, worker);
      }
    };
    pool.reduce(
        shares,
        [&](Index share, int worker) {
          if (!partial[worker]) partial[worker] = zero(columns.rows());
          for (Index block = share * blocks / shares; block < (share + 1) * blocks / shares;
               ++block) {
            pool.checkpoint(worker);
            columns.visit_block(block, worker, visit);
          }
        },
        [&](Index, int worker) {
          const auto to = total.parts(), from = partial[worker]->parts();
          for (Index p = 0; p < length(to); ++p) {
            *to[p] += *from[p];
            from[p]->setZero();
          }
        });
    return total;
  }

 private:
  Sums zero(Index rows) const { return static_cast<const Pass*>(this)->zero(rows); }

  static Index size_of(Sums& sums) {
    Index size = 0;
    for (const Mat<double>* part : sums.parts()) size += part->size();
    return size;
  }

  // They depend on the matrix alone. To merge one costs as much as an entry for each feature.
  static Index n_partial_sums(const ColumnSet<double>& columns) {
    constexpr Index kLeast = 4, kMost = 64, kEntriesPerMerged = 64;
    const double entries = static_cast<double>(columns.size()) *
                           columns.reader().bytes_per_column() / bytes_of<double>(2);
    Index count = kLeast;
    while (count < kMost &&
           static_cast<double>(count * kEntriesPerMerged * columns.rows()) < entries)
      count *= 2;
    return std::min(count, columns.n_blocks());
  }
};

}  // namespace robustmc::detail
