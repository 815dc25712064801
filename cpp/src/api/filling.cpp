// The operations that fill gaps.
#include "api/calls.hpp"
#include "api/censored_neighbours.hpp"
#include "bases/unitary.hpp"
#include "extend/thin.hpp"
#include "impute/exact_fills.hpp"
#include "impute/fill.hpp"
#include "impute/learn.hpp"
#include "impute/signals.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail::api {
namespace {

template <class S>
void require_uncertainty(const FittedModel<S>& model) {
  if (model.filling.is_learnt() || model.is_sparse()) return;
  refuse(
      "this fit does not know how uncertain its fills are: it was saved in format 1, is used in "
      "another basis than its own, or has no clean sample; fit again");
}

// Calls serve(the columns of a view, its outputs) for the matrix itself, or in turns if its
// censored cells have neighbours. `start` is then what gives those their first values, and they
// move on only between rounds, so that a fill and its interval have the same neighbours.
template <class S, class Serve, class Start>
void serve_all(WholeMatrix<S>& local, const FittedModel<S>& model, const MatrixView<S>& matrix,
               const std::vector<std::vector<OutputView<S>>>& rounds, Serve serve, Start start) {
  if constexpr (!kIsComplex<S>) {
    if (CensoredNeighbours::are_needed(model, matrix)) {
      const auto on_view = [&](auto work) {
        return [&, work](const MatrixView<S>& view, const std::vector<OutputView<S>>& out) {
          work(ColumnSet<S>(local.context.pool,
                            Reader<S>(view, local.feature_scale, {}, local.sieve)),
               out);
        };
      };
      CensoredNeighbours neighbours(matrix, on_view(start));
      for (const auto& outputs : rounds)
        neighbours.sweep(on_view(serve), outputs, rounds.size() > 1);
      return;
    }
  }
  std::vector<OutputView<S>> all;
  for (const auto& outputs : rounds) all.insert(all.end(), outputs.begin(), outputs.end());
  serve(local.all(), all);
}

template <class S>
auto fills_by(const FittedModel<S>& model) {
  return [&model](const ColumnSet<S>& all, const std::vector<OutputView<S>>& out) {
    fill_gaps(all, model, out[0]);
  };
}

}  // namespace

template <class S>
FittedModel<S> learn_filling(const FittedModel<S>& model, const Execution& execution) {
  check(execution);
  return model.filling.is_pending() ? with_learnt_filling(model, execution) : model;
}

template <class S>
void complete(const FittedModel<S>& model, const MatrixView<S>& matrix, const OutputView<S>& out,
              const Execution& execution, const Matrix<S>& guess) {
  if (matrix.is_measured()) {
    return measuring(model, matrix, execution, [&](const measured::Service<S>& service) {
      check(out, matrix);
      service.complete(out);
    });
  }
  filling(model, matrix, execution, [&](WholeMatrix<S>& local, const FittedModel<S>& usable) {
    check(out, matrix);
    if (has_shape(guess, usable.rank(), matrix.cols) && fills_from_coefficients(usable, matrix))
      return fill_from_coefficients<S>(local.all(), usable, as_eigen(guess), out);
    serve_all(local, usable, matrix, {{out}}, fills_by(usable), fills_by(usable));
  });
}

template <class S>
Matrix<S> signals(const FittedModel<S>& model, const MatrixView<S>& matrix,
                  const Execution& execution) {
  check(matrix);
  require_room(bytes_of<S>(matrix.n_features(), 2 * matrix.cols), "the signals of ", matrix.cols,
               " samples");
  Matrix<S> result;
  if (matrix.is_measured()) {
    result = measuring(model, matrix, execution, std::mem_fn(&measured::Service<S>::signals));
    as_eigen(result) = as_eigen(result).array().isNaN().select(S(0), as_eigen(result));
  } else {
    applying(model, matrix, execution, [&](WholeMatrix<S>& local, const FittedModel<S>&) {
      if (model.cutoff.is_exact() || model.repairs_cells()) return;
      if (const std::optional<Mat<S>> values = read_if_thin(local))
        result = to_matrix<S>(estimate_thin(local.context.pool, *values).means.transpose());
    });
    if (result.values.empty()) result = filling(model, matrix, execution, estimate_signals<S>);
  }
  if (!matrix.basis.to_signals) return result;
  return to_matrix(transformed<S>(matrix.basis.to_signals, as_eigen(result)));
}

template <class S>
std::vector<S> estimate(const FittedModel<S>& model, const MatrixView<S>& matrix,
                        const Indices& rows, const Indices& cols, const Execution& execution) {
  if (matrix.is_measured()) {
    return measuring(model, matrix, execution, [&](const measured::Service<S>& service) {
      check_entries(matrix, rows, cols);
      return service.estimate(rows, cols);
    });
  }
  return filling(model, matrix, execution,
                 [&](WholeMatrix<S>& local, const FittedModel<S>& usable) {
                   check_entries(matrix, rows, cols);
                   std::vector<S> estimates = estimate_entries(local, usable, rows, cols);
                   if constexpr (!kIsComplex<S>) {
                     if (!CensoredNeighbours::are_needed(usable, matrix)) return estimates;
                     Mat<S> given(matrix.rows, matrix.cols), filled = given;
                     convert_columns(matrix, consecutive(matrix.cols), given.data());
                     api::complete(usable, matrix, {filled.data(), 1, matrix.rows}, execution);
                     for (Index p = 0; p < length(rows); ++p) {
                       if (filled(rows[p], cols[p]) != given(rows[p], cols[p]))
                         estimates[p] = filled(rows[p], cols[p]);
                     }
                   }
                   return estimates;
                 });
}

void interval(const FittedModel<double>& model, const MatrixView<double>& matrix, double level,
              const OutputView<double>& low, const OutputView<double>& high,
              const Execution& execution) {
  check_level(level);
  if (matrix.is_measured()) {
    return measuring(model, matrix, execution, [&](const measured::Service<double>& service) {
      check(low, matrix);
      check(high, matrix);
      service.interval(level, low, high);
    });
  }
  filling(model, matrix, execution,
          [&](WholeMatrix<double>& local, const FittedModel<double>& usable) {
            check(low, matrix);
            check(high, matrix);
            require_uncertainty(usable);
            const auto ends = [&](const ColumnSet<double>& all,
                                  const std::vector<OutputView<double>>& out) {
              fill_intervals(all, usable, level, out[0], out[1]);
            };
            serve_all(local, usable, matrix, {{low, high}}, ends, fills_by(usable));
          });
}

Matrix<double> probabilities(const FittedModel<double>& model, const MatrixView<double>& matrix,
                             const Execution& execution) {
  if (model.categorical.empty())
    refuse("this fit has no categorical feature to give the chances of");
  return filling(model, matrix, execution,
                 [&](WholeMatrix<double>& local, const FittedModel<double>& usable) {
                   require_room(bytes_of<double>(length(usable.schema.levels.codes), matrix.cols),
                                "the chances of ", matrix.cols, " samples");
                   return level_chances(local.all(), usable);
                 });
}

template <class S>
void draw_completions(const FittedModel<S>& model, const MatrixView<S>& matrix,
                      const std::vector<OutputView<S>>& out, const DrawOptions& options) {
  if (matrix.is_measured()) {
    return measuring(model, matrix, options, [&](const measured::Service<S>& service) {
      for (const OutputView<S>& view : out) check(view, matrix);
      service.draw(out, options);
    });
  }
  filling(model, matrix, options, [&](WholeMatrix<S>& local, const FittedModel<S>& usable) {
    std::vector<std::vector<OutputView<S>>> rounds;
    for (const OutputView<S>& view : out) {
      check(view, matrix);
      rounds.push_back({view});
    }
    require_uncertainty(usable);
    std::uint64_t calls = 0;  // the folds of one sweep share a seed, and so the model's errors
    const auto draw = [&](const ColumnSet<S>& all, const std::vector<OutputView<S>>& some) {
      DrawOptions turn = options;
      turn.random_seed += calls++ / CensoredNeighbours::kFolds;
      fill_draws(all, usable, turn, some);
    };
    serve_all(local, usable, matrix, rounds, draw, draw);
  });
}

#define INSTANTIATE(S)                                                                             \
  template FittedModel<S> learn_filling<S>(const FittedModel<S>&, const Execution&);               \
  template void complete<S>(const FittedModel<S>&, const MatrixView<S>&, const OutputView<S>&,     \
                            const Execution&, const Matrix<S>&);                                   \
  template Matrix<S> signals<S>(const FittedModel<S>&, const MatrixView<S>&, const Execution&);    \
  template std::vector<S> estimate<S>(const FittedModel<S>&, const MatrixView<S>&, const Indices&, \
                                      const Indices&, const Execution&);                           \
  template void draw_completions<S>(const FittedModel<S>&, const MatrixView<S>&,                   \
                                    const std::vector<OutputView<S>>&, const DrawOptions&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail::api
