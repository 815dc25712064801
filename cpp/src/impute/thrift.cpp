#include "impute/thrift.hpp"

#include "linalg/products.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct ThriftTuning {
  // The squared error may rise by this share on average over the features, and by the second in any
  // one. Case: a large batch through a fitted imputer. It buys time, not accuracy.
  Tunable<double> most_loss{"thrift.most_loss", 0.01};
  Tunable<double> most_feature_loss{"thrift.most_feature_loss", 0.05};
  // A table with fewer samples is filled in less time than this search takes.
  Tunable<Index> least_columns{"thrift.least_columns", 2500};
} thrift_tuning;

// The weights among some forecasts, and the squared error that they give each feature.
struct Stacked {
  Flags allowed, used;
  Reals squares;
};

template <class S>
Stacked stacked(const Mat<S>& errors, const Flags& allowed, Index mean_place,
                const CellsByFeature& cells) {
  const Mat<double> weights = stack_means(errors, allowed, mean_place, cells).by_feature;
  Stacked result{allowed, (weights.array() > 0).rowwise().any(), Reals::Zero(length(cells))};
  for (Index i = 0; i < length(cells); ++i) {
    for (const Index cell : cells[i])
      result.squares[i] += abs2(weights.col(i).template cast<S>().dot(errors.col(cell)));
  }
  return result;
}

}  // namespace

template <class S>
Flags thrifty_forecasts(ThreadPool& pool, const Mat<S>& errors, const Flags& allowed,
                        const Roster& roster, const CellsByFeature& cells, Index columns) {
  if (columns < thrift_tuning.least_columns) return allowed;
  const Stacked all = stacked(errors, allowed, roster.mean(), cells);
  const auto tested = std::max<double>(1, (all.squares > 0).count());
  // Each round gives up the last stage of one chain: that which loses least.
  for (Stacked kept = all;;) {
    std::vector<Flags> smaller;
    for (Index place = 0; place < roster.size(); ++place) {
      const Index chain = roster.chains[place];
      const Flags from_here = Flags::NullaryExpr(roster.size(), [&](Index other) {
        return other >= place && roster.chains[other] == chain;
      });
      if (chain >= 0 && kept.used[place] && (kept.used && from_here).count() == 1)
        smaller.push_back(kept.allowed && !from_here);
    }
    std::vector<Stacked> tried(smaller.size());
    pool.for_each(length(smaller), [&](Index p, int) {
      tried[p] = stacked(errors, smaller[p], roster.mean(), cells);
    });
    double least = thrift_tuning.most_loss;
    const Stacked* best = nullptr;
    for (const Stacked& candidate : tried) {
      const Reals losses = (candidate.squares - all.squares) / all.squares.max(kEpsilon);
      if (losses.sum() / tested < least && losses.maxCoeff() < thrift_tuning.most_feature_loss) {
        least = losses.sum() / tested;
        best = &candidate;
      }
    }
    if (!best) return kept.allowed;
    kept = *best;
  }
}

#define INSTANTIATE(S)                                                                         \
  template Flags thrifty_forecasts<S>(ThreadPool&, const Mat<S>&, const Flags&, const Roster&, \
                                      const CellsByFeature&, Index);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
