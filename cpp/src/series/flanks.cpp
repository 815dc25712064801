#include "series/flanks.hpp"

namespace robustmc::detail {

Flanks::Flanks(const Series& series, const Mat<double>& values)
    : times_(series.times),
      starts_(series.starts),
      before_(values.rows(), values.cols()),
      after_(values.rows(), values.cols()) {
  Eigen::ArrayX<std::int32_t> nearest(values.rows());
  const auto pass = [&](Index t) -> const auto& {
    return nearest = values.col(t).array().isNaN().select(nearest, static_cast<std::int32_t>(t));
  };
  for (Index g = 0; g < series.groups(); ++g) {
    nearest.setConstant(-1);
    for (Index t = starts_[g]; t < starts_[g + 1]; ++t) before_.col(t) = pass(t);
    nearest.setConstant(-1);
    for (Index t = starts_[g + 1] - 1; t >= starts_[g]; --t) after_.col(t) = pass(t);
  }
}

double Flanks::distance(Index i, Index t) const {
  double nearness = 0;
  for (const Index flank : {before(i, t), after(i, t)}) {
    if (flank >= 0) nearness += 1 / std::max(1.0, std::abs(times_[t] - times_[flank]));
  }
  return 1 / nearness;
}

double Flanks::share_before(Index i, Index t) const {
  if (is_at_end(i, t)) return before(i, t) >= 0;
  const double span = times_[after(i, t)] - times_[before(i, t)];
  return span > 0 ? (times_[after(i, t)] - times_[t]) / span : 0.5;
}

double Flanks::overhang(Index i, Index t) const {
  if (!is_at_end(i, t)) return 0;
  const auto end = std::upper_bound(starts_.begin(), starts_.end(), t);
  const Index first = after(i, end[-1]), last = before(i, *end - 1);
  return first < 0 ? kInfinity : distance(i, t) / (1 + times_[last] - times_[first]);
}

}  // namespace robustmc::detail
