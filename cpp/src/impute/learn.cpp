#include "impute/learn.hpp"

#include "detect/cell_model.hpp"
#include "detect/cells.hpp"
#include "impute/chances.hpp"
#include "impute/describe.hpp"
#include "impute/draw_rule.hpp"
#include "impute/ensemble.hpp"
#include "impute/extrapolation.hpp"
#include "impute/records.hpp"
#include "impute/relations.hpp"
#include "impute/tilt.hpp"
#include "impute/validation.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

// In time order a moved run is as far from any value as a real one, so only the ends can be out of
// reach.
template <class S>
Reals unrehearsed_shares(ThreadPool& pool, const TrainingSet<S>& training,
                         const Rehearsal<S>& rehearsal) {
  if (rehearsal.at_ends.size() == 0)
    return rehearsal.unrehearsable.select(1, extrapolated_shares(pool, training));
  if (!(rehearsal.at_ends > 0).any()) return rehearsal.beyond;
  return extrapolated_shares(pool, training).min(rehearsal.at_ends).max(rehearsal.beyond);
}

}  // namespace

template <class S>
FittedModel<S> with_learnt_filling(FittedModel<S> model, const Execution& execution,
                                   Predictors<S> predictors) {
  Filling<S>& filling = model.filling;
  // Its sweeps are no iterations of the fit, so the callback is not told of them.
  Context context({execution.n_threads, {}, execution.poll}, filling.seed);
  TrainingSet<S> training = std::exchange(filling.training, {});
  training.records = link_records(context.pool, training);
  describe_features(context.pool, training, model);
  for (const auto& named : predictors) named.predictor->learn(context, model, training);
  filling.roster = Roster(predictors, model);
  filling.predictors = std::move(predictors);

  const Rehearsal<S> rehearsal = rehearse(context, model, training, [&](Index cells) {
    if (execution.callback) execution.callback({"filling", cells, model.rank(), kNaN});
  });
  weigh_and_validate(context.pool, rehearsal, training.cols(), model);
  if (Kinds(model.schema).has_categories())
    weigh_chances(rehearsal.categories, training.cols(), model);
  if constexpr (!kIsComplex<S>) {
    if (!model.cutoff.is_exact()) filling.draw_rule = learn_draw_rule(rehearsal, model);
    if (!model.repairs_cells() && !model.ordering.in_time)
      model.cell_model =
          learn_cell_model(context, training.columns(context.pool), cell_rule(model, 0).law,
                           normal_cdf(-model.cutoff.deviations), false);
    if (!model.cutoff.is_exact() && !model.ordering.in_time)
      filling.validation.tilt = tilt_of_gaps(training, model);
    filling.relations = find_relations(context.pool, training, model);
  }
  filling.validation.extrapolated =
      to_vector(model.cutoff.is_exact()  // an exact relation holds outside the range too
                    ? Reals::Zero(training.rows)
                    : unrehearsed_shares(context.pool, training, rehearsal));
  // Numbers that lie apart are no reason to doubt the few levels of a category.
  for (const Index i : training.categories) filling.validation.extrapolated[i] = 0;

  Flags used = filling.used(true) || drawn_forecasts(filling);
  if (!filling.of_own.is_empty()) used = used || used_forecasts(filling.of_own, true);
  for (const auto& [name, predictor] : filling.predictors)
    predictor->finish(context, model, training, filling.roster.of_predictor(name, used));
  return model;
}

#define INSTANTIATE(S) \
  template FittedModel<S> with_learnt_filling<S>(FittedModel<S>, const Execution&, Predictors<S>);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
