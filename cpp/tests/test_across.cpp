#include "across/tier.hpp"
#include "helpers.hpp"

namespace robustmc::detail {

TEST_CASE("tiers that were learnt with a cell hidden serve again only where that changes nothing") {
  Random random(9);
  ThreadPool pool(2);
  Mat<double> values =
      plant<double>(12, 400, 2, 0.1, random).data + 0.01 * draw<double>(12, 400, random);
  AcrossOptions options;
  options.has_offsets = options.with_variances = true;
  bool is_learnt_again = true;
  SUBCASE("an ordinary cell") {
    values(0, 1) = 0.01;
    is_learnt_again = false;
  }
  SUBCASE("a spike, which sets the unit") { values(0, 1) = 1e6; }
  SUBCASE("all the variation of its feature") {
    values.col(1).setZero();
    values.col(1).head(2) << 0.01, kNaN;
  }
  Mat<double> blind = values;
  blind(0, 1) = kNaN;
  AcrossTiers<double> tiers;
  estimate_across(pool, blind, options, &tiers);
  const AcrossEstimate<double> reused = estimate_across(pool, values, options, &tiers),
                               fresh = estimate_across(pool, values, options);
  CHECK((reused.deviations == fresh.deviations) == is_learnt_again);
  CHECK(distance<double>(reused.means, fresh.means) < 0.01 * fresh.means.norm());
}

}  // namespace robustmc::detail
