#include "impute/learn.hpp"

#include "detect/cell_model.hpp"
#include "detect/cells.hpp"
#include "impute/chances.hpp"
#include "impute/draw_rule.hpp"
#include "impute/ensemble.hpp"
#include "impute/extrapolation.hpp"
#include "impute/records.hpp"
#include "impute/relations.hpp"
#include "impute/schema.hpp"
#include "impute/validation.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

// The rehearsal cannot weigh forecasts outside the observed range, where one that is rarely wild
// would take the average with it. So most of them must agree to go there.
constexpr double kConsensus = 0.75;
// Even then, a new value seldom lies further out than this many widths of the range.
constexpr double kReach = 0.75;

}  // namespace

template <class S>
Model<S> learnt(Model<S> model, const Execution& execution) {
  Filling<S>& filling = model.filler;
  // Its sweeps are no iterations of the fit, so the callback is not told of them.
  Context context({execution.n_threads, {}, execution.poll}, filling.seed);
  TrainingSample<S> sample{length(model.feature_scale), std::exchange(filling.sample_starts, {}),
                           std::exchange(filling.sample_rows, {}),
                           std::exchange(filling.sample_values, {})};
  Sequence& sequence = filling.sequence;
  sample.stamps = {std::exchange(sequence.sample_columns, {}),
                   std::exchange(sequence.sample_times, {}),
                   std::exchange(sequence.sample_groups, {})};
  sample.records = link_records(context.pool, sample);
  describe_features(context.pool, sample, model);
  for (const Predictor<S>* predictor : predictors<S>()) predictor->learn(context, sample, model);

  const Rehearsal<S> rehearsal = rehearse(context, model, sample, [&](Index cells) {
    if (execution.callback) execution.callback({"filling", cells, model.rank(), kNaN});
  });
  weigh_and_validate(context.pool, rehearsal, sample.cols(), filling);
  if (Kinds(filling).has_categories())
    weigh_chances(rehearsal.categories, all_category_outputs(model), sample.cols(), filling);
  if constexpr (!kIsComplex<S>) {
    if (!model.cutoff.is_exact()) filling.draw_rule = learn_draw_rule(rehearsal, model);
    if (!model.repairs_cells() && !sequence.in_time)
      model.cell_model =
          learn_cell_model(context, sample.columns(context.pool), cell_rule(model, 0).law,
                           normal_cdf(-model.cutoff.deviations), false);
    filling.relations = find_relations(context.pool, sample, model);
  }
  filling.consensus = kConsensus;
  filling.reach = kReach;
  // An exact relation holds outside the range too, and a moved run is as far from any value as a
  // real one.
  filling.validation.extrapolated = model.cutoff.is_exact() || sequence.in_time
                                        ? std::vector<double>(sample.rows)
                                        : to_vector(Reals(rehearsal.unrehearsable.select(
                                              1, extrapolated_shares(context.pool, sample))));
  // Numbers that lie apart are no reason to doubt the few levels of a category.
  for (const Index i : sample.categories) filling.validation.extrapolated[i] = 0;

  const Flags used = has_weight(filling.fill_weights) || has_weight(filling.spread_weights) ||
                     drawn_forecasts(filling);
  for_each_predictor(model, [&](const Predictor<S>& predictor, Index first, Index count) {
    predictor.trim(model, used.segment(first, count));
  });
  return model;
}

#define INSTANTIATE(S) template Model<S> learnt<S>(Model<S>, const Execution&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
