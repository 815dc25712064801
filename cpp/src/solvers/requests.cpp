#include "solvers/requests.hpp"

namespace robustmc::detail {
namespace {

template <class S>
Subspace<S> take_subspace(Unpacker& request, Index rows) {
  Factors<S> factors;
  request.into(factors.directions.values, factors.strength, factors.center);
  factors.directions.rows = rows;
  factors.directions.cols = length(factors.strength);
  if (length(factors.directions.values) != rows * factors.directions.cols ||
      (!factors.center.empty() && length(factors.center) != rows)) {
    refuse_message();
  }
  return Subspace<S>(factors);
}

template <class S>
Message fetch(LocalMatrix<S>& part, Index first, Unpacker& request) {
  Indices wanted, columns, own, counts, rows;
  std::vector<S> values;
  request.into(wanted);
  for (const Index column : wanted) {
    if (column < first || column >= first + part.cols) continue;
    columns.push_back(column);
    own.push_back(column - first);
  }
  part.choose(std::move(own)).for_each_in_order([&](const Block<S>& block, Index, int) {
    for (Index j = 0; j < block.cols; ++j) {
      counts.push_back(block.column(j).observed());
      block.column(j).for_each_observed([&](Index i, S value) {
        rows.push_back(i);
        values.push_back(value * block.gain[j]);
      });
    }
  });
  return pack(columns, counts, rows, values);
}

template <class S>
Message search(LocalMatrix<S>& part, Unpacker& request) {
  Sightings sightings;
  Index zeros_count = 0;
  request.into(sightings.features, sightings.wanted, sightings.salt, zeros_count);
  require_below(sightings.features, part.rows);
  sightings.zeros_count = zeros_count != 0;
  part.search(sightings);
  return pack(sightings.columns);
}

template <class S>
Message link(LocalMatrix<S>& part, Unpacker& request) {
  Indices parents;
  request.into(parents);
  if (length(parents) != part.rows) refuse_message();
  require_below(parents, part.rows);
  Links links(part.feature_scale);
  links.add(parents);
  part.link(links);
  return pack(links.parents());
}

template <class S>
Message sweep(LocalMatrix<S>& part, Unpacker& request) {
  const Subspace<S> subspace = take_subspace<S>(request, part.rows);
  Cutoff cutoff;
  request.into(cutoff.threshold, cutoff.spread, cutoff.deviations, cutoff.dof);
  SweepSums<S> sums = part.sweep(subspace, cutoff);
  Message answer;
  for_each_array(sums, [&](const double* numbers, Index count) {
    answer.insert(answer.end(), numbers, numbers + count);
  });
  return answer;
}

template <class S>
Message measure(LocalMatrix<S>& part, Index first, Unpacker& request) {
  const Subspace<S> subspace = take_subspace<S>(request, part.rows);
  double rounding = 0;
  request.into(rounding);
  const Columns<S> columns = part.measure(subspace, rounding);
  return pack(first, columns.coefficients.values, columns.scores, columns.n_observed);
}

}  // namespace

template <class S>
Message answer_request(LocalMatrix<S>& part, Index first, const Message& request) {
  Unpacker fields(request);
  Indices header;
  fields.into(header);
  if (header != message_header<S>()) {
    refuse("a request did not come from robustmc ", ROBUSTMC_VERSION,
           " with this scalar type; install the same version on every machine");
  }
  Index kind = 0;
  std::vector<double> feature_scale;
  fields.into(kind, feature_scale);
  if (length(feature_scale) != part.rows || !is_feature_scale(as_eigen(feature_scale)))
    refuse_message();
  part.feature_scale = as_eigen(feature_scale);
  switch (kind) {
    case kFetch:
      return fetch(part, first, fields);
    case kSearch:
      return search(part, fields);
    case kLink:
      return link(part, fields);
    case kSweep:
      return sweep(part, fields);
    case kMeasure:
      return measure(part, first, fields);
  }
  refuse_message();
}

#define INSTANTIATE(S) template Message answer_request<S>(LocalMatrix<S>&, Index, const Message&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace robustmc::detail
