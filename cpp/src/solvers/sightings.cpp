#include "solvers/sightings.hpp"

#include "runtime/random.hpp"

namespace robustmc::detail {

template <class S>
void Sightings::search(const ColumnSet<S>& all) {
  columns.assign(features.size(), {});
  Indices places(all.rows(), -1);
  for (Index p = 0; p < length(features); ++p) places[features[p]] = p;
  *this = all.sum(*this, [&](Sightings& sum, const Block<S>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j) {
      if (!zeros_count && block.energy[j] == 0) continue;
      const auto note = [&](Index place) {
        Indices& found = sum.columns[place];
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
  });
}

void Sightings::operator+=(const Sightings& other) {
  columns.resize(features.size());
  for (Index p = 0; p < length(columns); ++p) {
    columns[p].insert(columns[p].end(), other.columns[p].begin(), other.columns[p].end());
    keep_lowest(columns[p]);
  }
}

void Sightings::keep_lowest(Indices& found) const {
  if (length(found) <= wanted) return;
  std::nth_element(found.begin(), found.begin() + wanted, found.end(),
                   [&](Index a, Index b) { return scrambled(salt + a) < scrambled(salt + b); });
  found.resize(wanted);
}

#define INSTANTIATE(S) template void Sightings::search<S>(const ColumnSet<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace robustmc::detail
