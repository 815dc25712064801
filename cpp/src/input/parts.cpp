#include "input/parts.hpp"

#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

// The first fetch takes all the columns that noisy data usually needs,
// if they have at most this many entries.
constexpr Index kColumnsAhead = 3072, kEntriesAhead = 8 << 20;

}  // namespace

template <class S>
Message FetchPass<S>::map(Context& context, const ColumnSet<S>& all) const {
  const Index first = all.reader().first_column();
  Indices columns, local_columns, counts, rows;
  std::vector<S> values;
  for (const Index column : wanted) {
    if (column < first || column >= first + all.size()) continue;
    columns.push_back(column);
    local_columns.push_back(column - first);
  }
  const ColumnSet<S> chosen(context.pool, all.reader(), std::move(local_columns));
  chosen.for_each_in_order([&](const Block<S>& block, Index, int) {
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
void Parts<S>::fetch_ahead(RandomOrder& order) {
  fetch(order.first(std::min({matrix_.cols, kColumnsAhead, kEntriesAhead / matrix_.rows})));
}

template <class S>
Reader<S> Parts<S>::reader(Indices& columns, const Reals& feature_scale, const Sieve<S>& sieve) {
  fetch(columns);
  for (Index& column : columns) column = places_.at(column);
  const MatrixView<S> view =
      compressed_columns(fetched_->values.data(), fetched_->rows.data(), fetched_->starts.data(),
                         matrix_.rows, length(places_));
  return Reader<S>(view, feature_scale, {0, fetched_}, sieve);
}

template <class S>
void Parts<S>::fetch(const Indices& columns) {
  FetchPass<S> pass;
  for (const Index column : columns) {
    if (!places_.count(column)) pass.wanted.push_back(column);
  }
  if (pass.wanted.empty()) return;
  const Index total = length(places_) + length(pass.wanted);
  const Index per_column = length(fetched_->rows) / std::max<Index>(1, length(places_)) + 1;
  require_room(2 * (bytes_of<S>(per_column, total) + bytes_of<Index>(per_column, total)),
               "a sample of ", total, " columns");

  // A copy, since column sets may still be reading the old one.
  const auto grown = std::make_shared<Fetched>(*fetched_);
  matrix_.collect(request<S>(pass, Reals::Ones(matrix_.rows), {}), [&](const Message& answer) {
    Indices found, counts, listed;
    std::vector<S> values;
    Unpacker(answer).into(found, counts, listed, values);
    if (counts.size() != found.size() || listed.size() != values.size() ||
        !all_below(counts, matrix_.rows + 1)) {
      refuse_message();
    }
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

#define INSTANTIATE(S)          \
  template struct FetchPass<S>; \
  template class Parts<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
