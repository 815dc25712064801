#include "input/observers.hpp"

namespace robustmc::detail {

template <class S>
auto ObserverPass<S>::map(Context&, const ColumnSet<S>& all) const -> Observers {
  struct Sum {
    const ObserverPass* pass;
    Observers observers;
    void operator+=(const Sum& other) { pass->add(observers, other.observers); }
  };
  Indices places(all.rows(), -1);
  for (Index p = 0; p < length(features); ++p) places[features[p]] = p;
  const auto look = [&](Sum& sum, const Block<S>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j) {
      if (!zeros_count && block.energy[j] == 0) continue;
      const auto note = [&](Index place) {
        Indices& found = sum.observers[place];
        found.push_back(all.reader().first_column() + first + j);
        if (length(found) > 2 * wanted) keep_lowest(found);
      };
      const MaskedVector<S> column = block.column(j);
      if (column.observed() < length(features)) {
        column.for_each_observed([&](Index i, S) {
          if (places[i] >= 0) note(places[i]);
        });
        continue;
      }
      for (Index place = 0; place < length(features); ++place) {
        if (column.observes(features[place])) note(place);
      }
    }
  };
  return all.sum(Sum{this, Observers(features.size())}, look).observers;
}

template <class S>
auto ObserverPass<S>::merge(const Answers<S>& answers) const -> Observers {
  Observers total(features.size());
  answers.for_each([&](Unpacker answer) {
    Observers part;
    answer.into(part);
    if (part.size() != total.size()) refuse_message();
    add(total, part);
  });
  return total;
}

template <class S>
void ObserverPass<S>::add(Observers& sum, const Observers& other) const {
  for (Index p = 0; p < length(sum); ++p) {
    sum[p].insert(sum[p].end(), other[p].begin(), other[p].end());
    keep_lowest(sum[p]);
  }
}

template <class S>
void ObserverPass<S>::keep_lowest(Indices& found) const {
  if (length(found) <= wanted) return;
  std::nth_element(found.begin(), found.begin() + wanted, found.end(),
                   [&](Index a, Index b) { return scrambled(salt + a) < scrambled(salt + b); });
  found.resize(wanted);
}

#define INSTANTIATE(S) template struct ObserverPass<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
