#include "impute/roster.hpp"
namespace robustmc::detail {

void Roster::add(const std::string& predictor, const std::vector<Output>& outputs) {
  const auto append = [](Flags& flags, bool flag) {
    flags.conservativeResize(flags.size() + 1);
    flags[flags.size() - 1] = flag;
  };
  const Index first = size();
  for (const Output& output : outputs) {
    chains.push_back(output.chain < 0 ? -1 : first + output.chain);
    names.push_back(predictor + "/" + output.name);
    append(offered, output.offered);
    append(gives_chances, output.offered && output.gives_chances);
    append(by_feature, output.evidence == Evidence::feature);
    append(by_neighbours, output.evidence == Evidence::neighbours);
    append(by_order, output.evidence == Evidence::order);
    append(by_others, output.evidence == Evidence::other_samples);
    append(draws, output.draws);
  }
}

Index Roster::place_of(const std::string& name) const {
  const auto found = std::find(names.begin(), names.end(), name);
  return found == names.end() ? -1 : found - names.begin();
}

Flags Roster::only(Index place) const {
  return Flags::NullaryExpr(size(), [&](Index other) { return other == place; });
}

Flags Roster::of_predictor(const std::string& name, const Flags& all) const {
  Indices places;
  for (Index place = 0; place < size(); ++place) {
    if (names[place].rfind(name + "/", 0) == 0) places.push_back(place);
  }
  return all(places);
}

}  // namespace robustmc::detail
