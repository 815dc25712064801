#include "measured/cells.hpp"

#include "linalg/decompositions.hpp"

namespace robustmc::detail::measured {

template <class S>
CellVerdicts<S> judge_cells(const Reading<S>& reading, MatIn<S> image,
                            const Parameters<S>& parameters, const CellLimits& limits) {
  const Index p = reading.size(), r = parameters.rank();
  CellVerdicts<S> verdicts{Vec<S>(p), Reals(p), Flags(p)};
  if (p == 0) return verdicts;
  const Reals whitening = SamplePosterior<S>(reading, image, parameters).whitening;
  Mat<S> whitened = Mat<S>::Zero(std::max(p, r), image.cols());  // with room for r directions
  whitened.topRows(p) = scaled_rows<S>(image, whitening);
  const Svd<S> axes = svd<S>(whitened.rightCols(r));
  const Subspace<S> subspace(axes.u, axes.values, whitened.leftCols(parameters.centered));
  const bool is_exact = limits.is_exact && (reading.variances == 0).all();
  CellRule<S> rule{{}, limits.rounding};
  rule.law.noise_variance = is_exact ? 0 : 1;

  Block<S> block;
  block.rows = whitened.rows();
  block.cols = 1;
  block.packed = true;
  block.values.matrix(p, 1) = whitening * reading.values.array();
  block.listed = consecutive(p);
  block.starts = {0, p};
  block.gain.setOnes(1);
  CellJudge<S> judge(subspace, rule);
  judge.open(block, 0);
  for (Index a = 0; a < p; ++a) {
    verdicts.expected[a] = judge.expected(a) / whitening[a];
    verdicts.deviations[a] = judge.deviation(a);
    verdicts.bad[a] = judge.is_bad(a) && std::abs(verdicts.deviations[a]) > limits.deviations;
  }
  return verdicts;
}

#define INSTANTIATE(S)                                                                       \
  template CellVerdicts<S> judge_cells<S>(const Reading<S>&, MatIn<S>, const Parameters<S>&, \
                                          const CellLimits&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail::measured
