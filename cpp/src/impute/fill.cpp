#include "impute/fill.hpp"

#include "impute/calibration.hpp"
#include "impute/drawer.hpp"
#include "impute/sparse_fills.hpp"
#include "impute/stretches.hpp"
#include "input/asked_columns.hpp"
#include "predictors/mixtures.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

template <class S>
S& entry(const OutputView<S>& out, Index i, Index j) {
  return out.data[i * out.row_stride + j * out.col_stride];
}

// What a call asks of its fillers.
struct Request {
  bool with_spread = false;
  std::optional<std::uint64_t> path_seed = {};  // set for draws; with an order, it picks one path
  const Indices* columns = nullptr;             // only these, which ascend
  Index first_column = 0;                       // as in DrawOptions
};

// Calls visit(filler, the entries of a block, its columns, worker) once a filler has read that
// block.
template <class S, class Visit>
void for_each_block(const ColumnSet<S>& all, const FittedModel<S>& model, const Request& request,
                    Visit visit) {
  ThreadPool& pool = all.pool();
  auto fillers = Filler<S>::for_threads(
      pool.size(), model,
      request.with_spread || (model.filling.is_learnt() && all.reader().view().has_cell_bounds()),
      request.path_seed.has_value());
  std::vector<Buffer<S>> buffers(pool.size());
  const auto serve = [&](const Indices* chosen, const Stretch* stretch) {
    const ColumnSet<S> some = chosen ? ColumnSet<S>(pool, all.reader(), *chosen, false) : all;
    (shared_by<Mixtures>(model.filling.predictors).depths > 0 ? some.widened() : some)
        .for_each([&](const Block<S>& block, Index first, int worker) {
          Indices columns = consecutive(block.cols, first);
          if (chosen) columns.assign(chosen->begin() + first, chosen->begin() + first + block.cols);
          auto given = buffers[worker].matrix(block.rows, block.cols);
          convert_columns(all.reader().view(), columns, given.data());
          fillers[worker].read(all.reader().view(), block, given, columns, stretch);
          visit(fillers[worker], given, columns, worker);
        });
  };
  if (!model.ordering.is_used()) return serve(request.columns, nullptr);
  if constexpr (!kIsComplex<S>) {
    for_each_series(all.reader().view(), model, request.first_column,
                    [&](Series series, Indices own) {
                      if (const Indices* wanted = request.columns) {
                        const auto is_unwanted = [&](Index j) {
                          return !std::binary_search(wanted->begin(), wanted->end(), j);
                        };
                        own.erase(std::remove_if(own.begin(), own.end(), is_unwanted), own.end());
                      }
                      if (own.empty()) return;
                      const Stretch stretch(pool, model.schema, model.ordering,
                                            shared_by<SeriesModel>(model.filling.predictors),
                                            std::move(series), fillers[0].used_of_order(),
                                            fillers[0].needs_spread(), request.path_seed);
                      serve(&own, &stretch);
                    });
  }
}

// Copies the matrix to each output, and calls fill(filler, column, gaps) for each column that has
// gaps in features that are known. An empty column has draws, but no estimate.
template <class S, class Fill>
void for_each_gappy_column(const ColumnSet<S>& all, const FittedModel<S>& model,
                           const Request& request, const std::vector<OutputView<S>>& outputs,
                           Fill fill) {
  for_each_block(all, model, request,
                 [&](Filler<S>& filler, const auto& given, const Indices& columns, int worker) {
                   Indices gaps;
                   for (Index j = 0; j < given.cols(); ++j) {
                     all.pool().checkpoint(worker);
                     for (const OutputView<S>& out : outputs) {
                       for (Index i = 0; i < given.rows(); ++i)
                         entry(out, i, columns[j]) = given(i, j);
                     }
                     Index count = 0;
                     gaps.resize(given.rows());
                     for (Index i = 0; i < given.rows(); ++i) {
                       gaps[count] = i;
                       count += int{is_missing(given(i, j))} & int{filler.knows(i)};
                     }
                     gaps.resize(count);
                     if (count == 0 || (!request.path_seed && filler.is_empty(j))) continue;
                     filler.open(j);
                     fill(filler, columns[j], gaps);
                   }
                 });
}

}  // namespace

template <class S>
void fill_gaps(const ColumnSet<S>& all, const FittedModel<S>& model, const OutputView<S>& out,
               const Indices* columns) {
  if constexpr (!kIsComplex<S>) {
    if (model.is_sparse()) return sparse::fill_gaps(all, model, out);
  }
  for_each_gappy_column(all, model, {false, {}, columns}, {out},
                        [&](Filler<S>& filler, Index j, const Indices& gaps) {
                          for (const Index i : gaps) entry(out, i, j) = filler.estimate(i);
                        });
}

template <class S>
std::vector<S> estimate_entries(WholeMatrix<S>& matrix, const FittedModel<S>& model,
                                const Indices& rows, const Indices& cols) {
  if constexpr (!kIsComplex<S>) {
    if (model.is_sparse()) return sparse::estimate_entries(matrix.all(), model, rows, cols);
  }
  ThreadPool& pool = matrix.context.pool;
  const AskedColumns asked(pool, matrix.cols, cols);
  std::vector<S> estimates;
  grow(pool, estimates, length(rows));
  const Kinds kinds(model.schema);
  for_each_block(matrix.all(), model, {false, {}, &asked.columns()},
                 [&](Filler<S>& filler, const auto& given, const Indices& columns, int) {
                   for (Index j = 0; j < given.cols(); ++j) {
                     const bool known = !filler.is_empty(j);
                     if (known) filler.open(j);
                     asked.for_each_place(columns[j], [&](Index p) {
                       const Index i = rows[p];
                       const bool observed = !is_missing(given(i, j));
                       estimates[p] = observed && kinds.is_category(i) ? given(i, j)
                                      : !known || !filler.knows(i)     ? S(kNaN)
                                      : observed                       ? filler.of_subspace(i)
                                                                       : filler.estimate(i);
                     });
                   }
                 });
  return estimates;
}

Matrix<double> level_chances(const ColumnSet<double>& all, const FittedModel<double>& model) {
  const Kinds kinds(model.schema);
  Matrix<double> chances = zero_matrix<double>(all.pool(), kinds.all_levels(), all.size());
  for_each_block(
      all, model, {}, [&](Filler<double>& filler, const auto& given, const Indices& columns, int) {
        for (Index j = 0; j < given.cols(); ++j) {
          const bool known = !filler.is_empty(j);
          if (known) filler.open(j);
          for (const Index i : model.categorical) {
            if (!kinds.is_category(i)) continue;
            Eigen::Map<Reals> out(&chances(kinds.first_level(i), columns[j]), kinds.levels(i));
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

void fill_intervals(const ColumnSet<double>& all, const FittedModel<double>& model, double coverage,
                    const OutputView<double>& low, const OutputView<double>& high) {
  if (model.is_sparse()) return sparse::fill_intervals(all, model, coverage, low, high);
  std::map<const Weighing*, std::vector<std::pair<double, double>>> probabilities;
  const auto calibrate = [&](const Weighing& weighing) {
    for (Index i = 0; i < weighing.fill_weights.cols; ++i) {
      const Calibration calibration(weighing.calibration, i);
      probabilities[&weighing].emplace_back(calibration.probability_for((1 - coverage) / 2),
                                            calibration.probability_for((1 + coverage) / 2));
    }
  };
  calibrate(model.filling);
  calibrate(model.filling.of_own);
  for (const Weighing& weighing : model.filling.by_situation) calibrate(weighing);
  const auto fill = [&](Filler<double>& filler, Index j, const Indices& gaps) {
    for (const Index i : gaps)
      std::tie(entry(low, i, j), entry(high, i, j)) =
          filler.interval(i, coverage, probabilities.at(&filler.weighing(i))[i]);
  };
  for_each_gappy_column(all, model, {true}, {low, high}, fill);
}

template <class S>
void fill_draws(const ColumnSet<S>& all, const FittedModel<S>& model, const DrawOptions& options,
                const std::vector<OutputView<S>>& out) {
  if constexpr (!kIsComplex<S>) {
    if (model.is_sparse()) return sparse::fill_draws(all, model, options, out);
  }
  // With one seed for many tables, as in a simulation, the models' errors would add up to a bias.
  std::uint64_t seed = scrambled(options.random_seed);
  for (const double count : model.schema.count)
    seed = scrambled(seed + static_cast<std::uint64_t>(count));
  // A stretch holds one path, so samples with an order are read again for each draw.
  const Index at_once = model.ordering.is_used() ? 1 : length(out);
  for (Index first = 0; first < length(out); first += at_once) {
    const auto fill = [&](Filler<S>& filler, Index j, const Indices& gaps) {
      Vec<S> drawn =
          Vec<S>::NullaryExpr(all.rows(), [&](Index i) { return entry(out[first], i, j); });
      // With its entries in the seed, columns that come one at a time do not share their noise.
      Random random(scrambled(seed + options.first_column + j) + filler.fingerprint() + first);
      for (Index number = first; number < first + at_once; ++number) {
        // Draws take the models in turn, from one that the seed picks.
        draw_gaps(filler, gaps, (seed >> 1) + number, random, drawn);
        for (const Index i : gaps) entry(out[number], i, j) = drawn[i];
      }
    };
    for_each_gappy_column(all, model,
                          {true, scrambled(seed + first), nullptr, options.first_column},
                          {out.begin() + first, out.begin() + first + at_once}, fill);
  }
}

#define INSTANTIATE(S)                                                                         \
  template void fill_gaps<S>(const ColumnSet<S>&, const FittedModel<S>&, const OutputView<S>&, \
                             const Indices*);                                                  \
  template void fill_draws<S>(const ColumnSet<S>&, const FittedModel<S>&, const DrawOptions&,  \
                              const std::vector<OutputView<S>>&);                              \
  template std::vector<S> estimate_entries<S>(WholeMatrix<S>&, const FittedModel<S>&,          \
                                              const Indices&, const Indices&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
