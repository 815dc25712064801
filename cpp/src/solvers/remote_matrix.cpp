#include "solvers/remote_matrix.hpp"

#include "runtime/memory.hpp"
#include "solvers/requests.hpp"

namespace robustmc::detail {
namespace {

// A fetch costs a pass however few its columns, so the first takes more than are yet needed: all
// that noisy data with half its entries observed will need, if they have at most this many entries.
constexpr Index kColumnsAhead = 2048, kEntriesAhead = 8 << 20;

[[noreturn]] void refuse_coverage() {
  refuse("the parts of a distributed matrix must hold each of its columns exactly once");
}

}  // namespace

template <class S>
RemoteMatrix<S>::RemoteMatrix(Context& call, const DistributedMatrix<S>& parts)
    : WholeMatrix<S>(call, parts.rows, parts.cols, parts.element, parts.basis), parts_(parts) {}

template <class S>
template <class... Fields>
Message RemoteMatrix<S>::request(Index kind, const Fields&... fields) const {
  return pack(message_header<S>(), kind, to_vector(this->feature_scale), fields...);
}

template <class S>
void RemoteMatrix<S>::expect(RandomOrder& order) {
  fetch(order.first(std::min({this->cols, kColumnsAhead, kEntriesAhead / this->rows})));
}

template <class S>
ColumnSet<S> RemoteMatrix<S>::choose(Indices columns) {
  fetch(columns);
  for (Index& column : columns) column = places_.at(column);
  const MatrixView<S> view =
      compressed_columns(fetched_->values.data(), fetched_->rows.data(), fetched_->starts.data(),
                         this->rows, length(places_));
  return {this->context.pool, Reader<S>(view, this->feature_scale, {0, fetched_}),
          std::move(columns)};
}

template <class S>
void RemoteMatrix<S>::fetch(const Indices& columns) {
  Indices wanted;
  for (const Index column : columns) {
    if (!places_.count(column)) wanted.push_back(column);
  }
  if (wanted.empty()) return;
  const Index total = length(places_) + length(wanted);
  const Index per_column = length(fetched_->rows) / std::max<Index>(1, length(places_)) + 1;
  require_room(2 * (bytes_of<S>(per_column, total) + bytes_of<Index>(per_column, total)),
               "a sample of ", total, " columns");

  // A copy, since column sets may still be reading the old one. Its values are in the input's
  // units.
  const auto grown = std::make_shared<Fetched>(*fetched_);
  const Message asked =
      pack(message_header<S>(), Index{kFetch}, std::vector<double>(this->rows, 1), wanted);
  parts_.collect(asked, [&](const Message& answer) {
    Indices found, counts, listed;
    std::vector<S> values;
    Unpacker(answer).into(found, counts, listed, values);
    if (counts.size() != found.size() || listed.size() != values.size()) refuse_message();
    require_below(counts, this->rows + 1);
    for (Index j = 0; j < length(found); ++j) {
      if (!places_.emplace(found[j], length(places_)).second) refuse_coverage();
      grown->starts.push_back(grown->starts.back() + counts[j]);
    }
    grown->rows.insert(grown->rows.end(), listed.begin(), listed.end());
    grown->values.insert(grown->values.end(), values.begin(), values.end());
    if (grown->starts.back() != length(grown->rows)) refuse_message();
  });
  if (length(places_) != total) refuse_coverage();
  fetched_ = grown;
}

template <class S>
void RemoteMatrix<S>::search(Sightings& sightings) {
  const Message asked = request(kSearch, sightings.features, sightings.wanted, sightings.salt,
                                Index{sightings.zeros_count});
  parts_.collect(asked, [&](const Message& answer) {
    Sightings own;
    Unpacker(answer).into(own.columns);
    if (own.columns.size() != sightings.features.size()) refuse_message();
    sightings += own;
  });
}

template <class S>
void RemoteMatrix<S>::link(Links& links) {
  parts_.collect(request(kLink, links.parents()), [&](const Message& answer) {
    Indices parents;
    Unpacker(answer).into(parents);
    if (length(parents) != this->rows) refuse_message();
    require_below(parents, this->rows);
    links.add(parents);
  });
}

template <class S>
SweepSums<S> RemoteMatrix<S>::sweep(const Subspace<S>& subspace, const Cutoff& cutoff) {
  SweepSums<S> sums(this->rows, subspace.rank() + subspace.centered());
  Index size = 0;
  for_each_array(sums, [&](double*, Index count) { size += count; });
  const Message total = parts_.sum(
      request(kSweep, subspace, cutoff.threshold, cutoff.spread, cutoff.deviations, cutoff.dof),
      size);
  if (length(total) != size) refuse_message();
  auto next = total.begin();
  for_each_array(sums, [&](double* numbers, Index count) {
    std::copy_n(next, count, numbers);
    next += count;
  });
  return sums;
}

template <class S>
Columns<S> RemoteMatrix<S>::measure(const Subspace<S>& subspace, double rounding) {
  const Index n = this->cols, k = subspace.rank();
  Columns<S> result = blank_columns<S>(this->context.pool, k, n);
  std::vector<bool> seen(n);
  Index done = 0;
  parts_.collect(request(kMeasure, subspace, rounding), [&](const Message& answer) {
    Index first = 0;
    Columns<S> own;
    Unpacker(answer).into(first, own.coefficients.values, own.scores, own.n_observed);
    const Index count = length(own.scores);
    if (length(own.coefficients.values) != k * count || length(own.n_observed) != count)
      refuse_message();
    require_below(own.n_observed, this->rows + 1);
    for (Index j = first; j < first + count; seen[j++] = true) {
      if (j >= n || seen[j]) refuse_coverage();
    }
    if (count == 0) return;
    std::copy_n(own.coefficients.values.begin(), k * count,
                result.coefficients.values.begin() + k * first);
    std::copy_n(own.scores.begin(), count, result.scores.begin() + first);
    std::copy_n(own.n_observed.begin(), count, result.n_observed.begin() + first);
    this->context.report_filtered(done += count, k);
  });
  if (done != n) refuse_coverage();
  return result;
}

#define INSTANTIATE(S) template class RemoteMatrix<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace robustmc::detail
