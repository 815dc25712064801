#include "impute/fill.hpp"

#include "impute/calibration.hpp"
#include "impute/filler.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

template <class S>
S& entry(const OutputView<S>& out, Index i, Index j) {
  return out.data[i * out.row_stride + j * out.col_stride];
}

// Copies the matrix to each output, and calls fill(filler, column, gaps) for each column that has
// both observations and gaps in features that are known.
template <class S, class Fill>
void for_each_gappy_column(const ColumnSet<S>& all, const Model<S>& model, bool with_spread,
                           const std::vector<OutputView<S>>& outputs, Fill fill) {
  auto fillers = Filler<S>::for_threads(all.pool().size(), model, with_spread);
  std::vector<Buffer<S>> buffers(all.pool().size());
  const ColumnSet<S> wide = model.filler.mixtures.levels > 0 ? all.widened() : all;
  wide.for_each([&](const Block<S>& block, Index first, int worker) {
    Filler<S>& filler = fillers[worker];
    auto given = buffers[worker].matrix(block.rows, block.cols);
    convert_columns(all.reader().view(), consecutive(block.cols, first), given.data());
    filler.read(block, given);
    Indices gaps(block.rows);
    for (Index j = 0; j < block.cols; ++j) {
      all.pool().checkpoint(worker);
      for (const OutputView<S>& out : outputs) {
        for (Index i = 0; i < block.rows; ++i) entry(out, i, first + j) = given(i, j);
      }
      Index count = 0;
      gaps.resize(block.rows);
      for (Index i = 0; i < block.rows; ++i) {
        gaps[count] = i;
        count += int{is_missing(given(i, j))} & int{filler.knows(i)};
      }
      gaps.resize(count);
      if (count > 0 && filler.open(j)) fill(filler, first + j, gaps);
    }
  });
}

}  // namespace

template <class S>
void fill_gaps(const ColumnSet<S>& all, const Model<S>& model, const OutputView<S>& out) {
  for_each_gappy_column(all, model, false, {out},
                        [&](Filler<S>& filler, Index j, const Indices& gaps) {
                          for (const Index i : gaps) entry(out, i, j) = filler.estimate(i);
                        });
}

template <class S>
std::vector<S> estimate_entries(WholeMatrix<S>& matrix, const Model<S>& model, const Indices& rows,
                                const Indices& cols) {
  ThreadPool& pool = matrix.context.pool;
  const Index count = length(rows);
  require_room(bytes_of<S>(count) + bytes_of<Index>(count + matrix.cols), count, " estimates");
  // Each column's entries as a linked list: one more than the place of its last, and so on back.
  Indices last, before, chosen;
  grow(pool, last, matrix.cols);
  grow(pool, before, count);
  for (Index p = 0; p < count; ++p) {
    if (p % kStepsPerCheckpoint == 0) pool.checkpoint();
    before[p] = std::exchange(last[cols[p]], p + 1);
  }
  for (Index j = 0; j < matrix.cols; ++j) {
    if (last[j] > 0) chosen.push_back(j);
  }

  std::vector<S> estimates;
  grow(pool, estimates, count);
  auto fillers = Filler<S>::for_threads(pool.size(), model, false);
  const Kinds kinds(model.filler);
  const ColumnSet<S> columns = matrix.choose(chosen);
  columns.for_each([&](const Block<S>& block, Index first, int worker) {
    Filler<S>& filler = fillers[worker];
    Mat<S> given(block.rows, block.cols);
    if (kinds.has_categories()) {
      const auto some = chosen.begin() + first;
      convert_columns(columns.reader().view(), Indices(some, some + block.cols), given.data());
    }
    filler.read(block, given);
    for (Index j = 0; j < block.cols; ++j) {
      const bool known = filler.open(j);
      for (Index p = last[chosen[first + j]] - 1; p >= 0; p = before[p] - 1) {
        const Index i = rows[p];
        estimates[p] = kinds.is_category(i) && !is_missing(given(i, j)) ? given(i, j)
                       : !known || !filler.knows(i)                     ? S(kNaN)
                       : block.column(j).observes(i)                    ? filler.of_subspace(i)
                                                                        : filler.estimate(i);
      }
    }
  });
  return estimates;
}

Matrix<double> level_chances(const ColumnSet<double>& all, const Model<double>& model) {
  const Kinds kinds(model.filler);
  Matrix<double> chances = zero_matrix<double>(all.pool(), kinds.all_levels(), all.size());
  auto fillers = Filler<double>::for_threads(all.pool().size(), model, false);
  all.for_each([&](const Block<double>& block, Index first, int worker) {
    Mat<double> given(block.rows, block.cols);
    convert_columns(all.reader().view(), consecutive(block.cols, first), given.data());
    Filler<double>& filler = fillers[worker];
    filler.read(block, given);
    for (Index j = 0; j < block.cols; ++j) {
      const bool known = filler.open(j);
      for (const Index i : model.categorical) {
        if (!kinds.is_category(i)) continue;
        Eigen::Map<Reals> out(&chances(kinds.first_level(i), first + j), kinds.levels(i));
        if (std::isnan(given(i, j))) {
          out = known ? filler.chances(i) : kinds.shares(i);
        } else if (const float level = kinds.level_of(i, given(i, j)); !std::isnan(level)) {
          out[static_cast<Index>(level)] = 1;
        }
      }
    }
  });
  return chances;
}

void fill_intervals(const ColumnSet<double>& all, const Model<double>& model, double level,
                    const OutputView<double>& low, const OutputView<double>& high) {
  std::vector<std::pair<double, double>> levels;
  for (Index i = 0; i < all.rows(); ++i) {
    const Calibration calibration(model.filler, i);
    levels.emplace_back(calibration.level_for((1 - level) / 2),
                        calibration.level_for((1 + level) / 2));
  }
  const auto fill = [&](Filler<double>& filler, Index j, const Indices& gaps) {
    for (const Index i : gaps)
      std::tie(entry(low, i, j), entry(high, i, j)) = filler.interval(i, levels[i]);
  };
  for_each_gappy_column(all, model, true, {low, high}, fill);
}

template <class S>
void fill_draws(const ColumnSet<S>& all, const Model<S>& model, const DrawOptions& options,
                const std::vector<OutputView<S>>& out) {
  const std::uint64_t seed = scrambled(options.random_seed);
  const auto fill = [&](Filler<S>& filler, Index j, const Indices& gaps) {
    std::vector<S> drawn(all.rows());
    Random random(scrambled(seed + options.first_column + j));
    for (Index number = 0; number < length(out); ++number) {
      // Draws take the models in turn, from one that the seed picks.
      filler.draw(gaps, (seed >> 1) + number, random, drawn.data());
      for (const Index i : gaps) entry(out[number], i, j) = drawn[i];
    }
  };
  for_each_gappy_column(all, model, true, out, fill);
}

#define INSTANTIATE(S)                                                                          \
  template void fill_gaps<S>(const ColumnSet<S>&, const Model<S>&, const OutputView<S>&);       \
  template void fill_draws<S>(const ColumnSet<S>&, const Model<S>&, const DrawOptions&,         \
                              const std::vector<OutputView<S>>&);                               \
  template std::vector<S> estimate_entries<S>(WholeMatrix<S>&, const Model<S>&, const Indices&, \
                                              const Indices&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
