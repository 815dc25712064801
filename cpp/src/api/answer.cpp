#include "api/answer.hpp"

#include "bayes/learn_raters.hpp"
#include "bayes/sweep.hpp"
#include "detect/cells.hpp"
#include "detect/filter.hpp"
#include "extend/polish.hpp"
#include "input/feature_groups.hpp"
#include "input/observers.hpp"

namespace robustmc::detail {
namespace {

template <class Pass, class S>
Message answer_pass(WholeMatrix<S>& part, Index first, Unpacker& request) {
  Pass pass;
  auto fields = pass.fields();
  request.into(fields);
  if (!pass.fits(part.rows)) refuse_message();
  return Pass::encode(pass.map(part.context, part.all()), first);
}

template <class Pass>
Message answer_real_pass(WholeMatrix<double>& part, Index first, Unpacker& request) {
  return answer_pass<Pass>(part, first, request);
}

template <class Pass>
Message answer_real_pass(WholeMatrix<Complex>&, Index, Unpacker&) {
  refuse_message();
}

}  // namespace

template <class S>
Message answer_request(WholeMatrix<S>& part, Index first, const Message& request) {
  Unpacker fields(request);
  Indices header;
  fields.into(header);
  if (header != message_header<S>()) {
    refuse("a request did not come from robustmc ", ROBUSTMC_VERSION,
           " with this scalar type; install the same version on every machine");
  }
  Index kind = 0;
  std::vector<double> feature_scale;
  Message recipe;
  fields.into(kind, feature_scale, recipe);
  if (length(feature_scale) != part.rows || !is_feature_scale(as_eigen(feature_scale)))
    refuse_message();
  part.feature_scale = as_eigen(feature_scale);
  if (!recipe.empty()) part.sieve = sieve_from<S>(recipe, part.rows);
  switch (static_cast<PassKind>(kind)) {
    case PassKind::fetch:
      return answer_pass<FetchPass<S>>(part, first, fields);
    case PassKind::observers:
      return answer_pass<ObserverPass<S>>(part, first, fields);
    case PassKind::groups:
      return answer_pass<GroupPass<S>>(part, first, fields);
    case PassKind::sweep:
      return answer_pass<InlierPass<S>>(part, first, fields);
    case PassKind::measure:
      return answer_pass<MeasurePass<S>>(part, first, fields);
    case PassKind::census:
      return answer_real_pass<CensusPass>(part, first, fields);
    case PassKind::raters:
      return answer_real_pass<RatersPass>(part, first, fields);
    case PassKind::samples:
      return answer_real_pass<SamplesPass>(part, first, fields);
    case PassKind::held_out:
      return answer_real_pass<HeldOutPass>(part, first, fields);
    case PassKind::findings:
      return answer_real_pass<FindingsPass>(part, first, fields);
  }
  refuse_message();
}

#define INSTANTIATE(S) template Message answer_request<S>(WholeMatrix<S>&, Index, const Message&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
