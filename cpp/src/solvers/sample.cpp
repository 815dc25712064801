#include "solvers/sample.hpp"

#include <numeric>

namespace robustmc::detail {
namespace {

// Enough columns to learn roughly what share of the entries is observed.
constexpr Index kProbeColumns = 32;
// A feature is rare if it has less than this share of the coverage; chance alone seldom does that.
constexpr double kRareShare = 0.25;
// Past this share of the matrix a sample saves too little to be worth leaving anything out.
constexpr double kWholeMatrixShare = 0.75;

}  // namespace

template <class S>
Sample<S>::Sample(Context& context, const Reader<S>& reader, bool affine)
    : context_(context),
      affine_(affine),
      order_(reader.cols(), context.random),
      n_drawn_(std::min(kProbeColumns, reader.cols())),
      columns_(context.pool, reader),
      exhausted_(reader.rows()) {
  draw();
}

template <class S>
bool Sample<S>::cover(double coverage) {
  const Index n = columns_.reader().cols(), before = columns_.size();
  // With next to nothing observed so far, seeking out columns does better than drawing blindly.
  const double share = std::max(observed_share_, 1 / static_cast<double>(columns_.rows()));
  const double wanted = std::ceil(coverage / share);
  const bool whole = wanted > kWholeMatrixShare * static_cast<double>(n);
  if (const Index count = whole ? n : static_cast<Index>(wanted); count > n_drawn_) {
    n_drawn_ = count;
    draw();
  }
  if (columns_.size() < n && seek_rare_features(kRareShare * coverage)) draw();
  return columns_.size() > before;
}

template <class S>
void Sample<S>::set_reader(const Reader<S>& reader) {
  columns_ = ColumnSet<S>(context_.pool, reader);
  draw();
}

template <class S>
ColumnSet<S> Sample<S>::seed(Index count) {
  Indices chosen = order_.first(count);
  std::sort(chosen.begin(), chosen.end());
  return {context_.pool, columns_.reader(), std::move(chosen)};
}

template <class S>
bool Sample<S>::is_informative(const Block<S>& block, Index j) const {
  return affine_ || block.energy[j] > 0;
}

template <class S>
void Sample<S>::draw() {
  Indices chosen = order_.first(n_drawn_);
  chosen.insert(chosen.end(), sought_.begin(), sought_.end());
  std::sort(chosen.begin(), chosen.end());
  chosen.erase(std::unique(chosen.begin(), chosen.end()), chosen.end());
  columns_ = ColumnSet<S>(context_.pool, columns_.reader(), std::move(chosen));

  const Index m = columns_.rows();
  const Reals zero = Reals::Zero(m + 1);  // the last entry counts the columns
  const Reals sums = columns_.sum(zero, [&](Reals& sum, const Block<S>& block, Index, int) {
    for (Index j = 0; j < block.cols; ++j) {
      if (!is_informative(block, j) || block.column(j).observed() == 0) continue;
      count_observed(block, j, sum.head(m));
      sum[m] += 1;
    }
  });
  counts_ = sums.head(m);
  if (sums[m] > 0) observed_share_ = counts_.mean() / sums[m];
}

template <class S>
bool Sample<S>::seek_rare_features(double wanted) {
  std::vector<bool> rare(counts_.size());
  Index n_rare = 0;
  for (Index i = 0; i < counts_.size(); ++i) {
    rare[i] = counts_[i] < wanted && !exhausted_[i];
    n_rare += rare[i];
  }
  if (n_rare == 0) return false;

  // Counting afresh spares asking, of each column found, whether the sample has it already.
  Reals found = Reals::Zero(counts_.size());
  const Index before = length(sought_);
  const ColumnSet<S> all(context_.pool, columns_.reader());
  for (const Index index : RandomOrder(all.n_blocks(), context_.random).first(all.n_blocks())) {
    if (n_rare == 0) break;
    context_.pool.checkpoint();
    all.visit_block(index, 0, [&](const Block<S>& block, Index first, int) {
      for (Index j = 0; j < block.cols; ++j) {
        if (!is_informative(block, j)) continue;
        bool useful = false;
        block.column(j).for_each_observed([&](Index i, S) {
          if (!rare[i]) return;
          useful = true;
          rare[i] = ++found[i] < wanted;
          n_rare -= !rare[i];
        });
        if (useful) sought_.push_back(first + j);
      }
    });
  }
  for (Index i = 0; i < counts_.size(); ++i) exhausted_[i] = exhausted_[i] || rare[i];
  return length(sought_) > before;
}

#define INSTANTIATE(S) template class Sample<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace robustmc::detail
