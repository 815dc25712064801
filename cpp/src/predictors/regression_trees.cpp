#include "predictors/regression_trees.hpp"

#include "runtime/errors.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

// A tree learns from all but one in this many of the records.
constexpr Index kTreeFolds = 3;
const struct TreesTuning {
  // A feature has as many trees as can be afforded, up to the most. With under the least, the
  // numbers go without, and then the categories.
  Tunable<Index> most_feature_trees{"trees.most_feature_trees", 48};
  Tunable<Index> least_feature_trees{"trees.least_feature_trees", 9};
  // A node tries half of the features, within these limits, and this many cuts of the linear
  // estimate.
  Tunable<Index> least_tries{"trees.least_tries", 8};
  Tunable<Index> most_tries{"trees.most_tries", 16};
  Tunable<Index> linear_tries{"trees.linear_tries", 2};
} trees_tuning;

// The first number of a node is its input times kNodeFlags plus these, or else minus the number of
// pairs in its leaf. The second is its right child, or where those pairs begin. Its left child is
// the next node.
enum NodeFlag : std::int32_t { kGapsLeft = 1, kByEquality = 2, kNodeFlags = 4 };

struct Cut {
  std::int32_t rule = 0;
  float value = 0;

  Index input() const { return rule / kNodeFlags; }
  bool goes_left(float x) const {
    // No branch could be predicted. Comparisons with a gap are false.
    return (int{x == value} | (int{x < value} & ~(rule / kByEquality)) |
            (int{std::isnan(x)} & rule)) &
           1;
  }
};

// Grows the trees of one feature.
class FeatureGrower {
 public:
  // `inputs` has a column for each input.
  FeatureGrower(const Kinds& kinds, const JointNormal& joint, const Mat<float>& inputs,
                Index target, Vec<float> truths, Index least_leaf, Random random)
      : kinds_(kinds),
        joint_(joint),
        inputs_(inputs),
        target_(target),
        least_leaf_(least_leaf),
        truths_(std::move(truths)),
        random_(random) {
    for (Index i = 0; i < kinds.features(); ++i) {
      if (i != target && kinds.varies(i)) others_.push_back(i);
    }
    tries_ = others_.empty() ? 0
                             : std::clamp(length(others_) / 2, trees_tuning.least_tries(),
                                          trees_tuning.most_tries());
  }

  // Nothing if some tree would have no sample.
  RegressionTrees grow(Index count) {
    for (Index tree = 0; tree < count; ++tree) {
      rows_.clear();
      for (std::int32_t j = 0; j < inputs_.rows(); ++j) {
        if (!std::isnan(truth(j)) && !is_left_out(kTreeFolds, tree, j)) rows_.push_back(j);
      }
      if (rows_.empty()) return {};
      response_.resize(rows_.size());
      grown_.roots.push_back(length(grown_.thresholds));
      grow_subtrees();
    }
    return std::move(grown_);
  }

 private:
  struct Span {
    Index first, last;
    Index parent;  // if it is a right child
  };

  float truth(Index row) const { return truths_[row]; }

  void grow_subtrees() {
    for (std::vector<Span> open{{0, length(rows_), -1}}; !open.empty();) {
      const Span span = open.back();
      open.pop_back();
      const Index node = length(grown_.thresholds);
      if (span.parent >= 0) grown_.nodes[2 * span.parent + 1] = static_cast<std::int32_t>(node);
      const std::optional<Cut> cut = best_cut(span);
      if (!cut) {
        add_leaf(span);
        continue;
      }
      grown_.nodes.insert(grown_.nodes.end(), {cut->rule, 0});
      grown_.thresholds.push_back(cut->value);
      // In place and without branches. std::partition would order them differently in each library.
      const float* x = inputs_.col(cut->input()).data();
      Index middle = span.first;
      for (Index p = span.first; p < span.last; ++p) {
        const std::int32_t row = std::exchange(rows_[p], rows_[middle]);
        rows_[middle] = row;
        middle += cut->goes_left(x[row]);
      }
      open.push_back({middle, span.last, node});
      open.push_back({span.first, middle, -1});
    }
  }

  Index random_row(const Span& span) {
    return rows_[span.first + random_.below(span.last - span.first)];
  }

  // Sets the centred response. Returns the variable of the joint normal that estimates it, or
  // nothing if it is constant.
  std::optional<Index> set_response(const Span& span) {
    // Of two samples that differ, so that a large level does not take every turn.
    const float first = truth(random_row(span));
    const Index n = span.last - span.first, start = random_.below(n);
    float second = first;
    for (Index p = 0; p < n && second == first; ++p)
      second = truth(rows_[span.first + (start + p) % n]);
    if (second == first) return std::nullopt;
    const bool is_category = kinds_.is_category(target_);
    const bool ordered = is_category && kinds_.is_ordered(target_);
    const float level = ordered ? std::min(first, second) : first;
    auto y = Eigen::Map<Eigen::ArrayXf>(&response_[span.first], n);
    for (Index p = 0; p < n; ++p) {
      const float x = truth(rows_[span.first + p]);
      y[p] = !is_category ? x : ordered ? x <= level : x == level;
    }
    y -= static_cast<float>(std::accumulate(y.begin(), y.end(), 0.0) / static_cast<double>(n));
    if (joint_.starts.empty()) return 0;
    return joint_.starts[target_] +
           (is_category ? joint_.indicators[kinds_.first_level(target_) + static_cast<Index>(level)]
                        : 0);
  }

  std::optional<Cut> best_cut(const Span& span) {
    const Index n = span.last - span.first;
    const std::optional<Index> estimate = n < 2 * least_leaf_ ? std::nullopt : set_response(span);
    if (!estimate) return std::nullopt;
    std::optional<Cut> best;
    float most = 0;
    const Index tries = tries_ + (joint_.starts.empty() ? 0 : trees_tuning.linear_tries());
    // Where no try gives a cut, as among many ties, there is a second round.
    for (Index turn = 0; turn < (best ? 1 : 2) * tries; ++turn) {
      const bool linear = turn % tries >= tries_;
      const Index input =
          linear ? kinds_.features() + *estimate : others_[random_.below(length(others_))];
      const bool by_equality = !linear && kinds_.is_category(input) && !kinds_.is_ordered(input);
      const float* x = inputs_.col(input).data();
      const float value = x[random_row(span)];
      const auto [left, gaps] = by_equality ? tally(span, x, [=](float v) { return v == value; })
                                            : tally(span, x, [=](float v) { return v <= value; });
      for (const bool gaps_left : {false, true}) {
        const Index count = left.count + gaps_left * gaps.count;
        // Where it has met no gap, a later one goes with the majority.
        if (std::min(count, n - count) < least_leaf_ ||
            (gaps.count == 0 && gaps_left != (2 * count > n)))
          continue;
        const float sum = left.sum + (gaps_left ? gaps.sum : 0);
        const float gain = sum * sum / static_cast<float>(count * (n - count));
        if (!(gain > most)) continue;
        most = gain;
        best = Cut{static_cast<std::int32_t>(input * kNodeFlags + by_equality * kByEquality +
                                             gaps_left * kGapsLeft),
                   value};
      }
    }
    if (best && !(best->rule & kByEquality)) best->value = halfway_to_next(span, *best);
    return best;
  }

  // The same cut of these samples, with as much room on both sides for those to come.
  float halfway_to_next(const Span& span, const Cut& cut) const {
    const float* x = inputs_.col(cut.input()).data();
    float next = std::numeric_limits<float>::infinity();
    for (Index p = span.first; p < span.last; ++p)
      next = x[rows_[p]] > cut.value ? std::min(next, x[rows_[p]]) : next;
    const float middle = cut.value + (next - cut.value) / 2;
    return middle < next ? middle : cut.value;
  }

  struct Tally {
    Index count = 0;
    float sum = 0;
  };

  // Of the samples that go left, and of those with a gap.
  template <class GoesLeft>
  std::pair<Tally, Tally> tally(const Span& span, const float* x, GoesLeft goes_left) const {
    Tally left, gaps;
    for (Index p = span.first; p < span.last; ++p) {
      const float value = x[rows_[p]];
      const bool is_left = goes_left(value), is_gap = value != value;
      left.count += is_left;
      gaps.count += is_gap;
      left.sum += kFactor[is_left] * response_[p];
      gaps.sum += kFactor[is_gap] * response_[p];
    }
    return {left, gaps};
  }

  // A number's mean and variance, or a category's levels, each with its share.
  void add_leaf(const Span& span) {
    std::vector<float>& leaves = grown_.leaves;
    const Index start = length(leaves);
    const auto n = static_cast<float>(span.last - span.first);
    sorted_.clear();
    for (Index p = span.first; p < span.last; ++p) sorted_.push_back(truth(rows_[p]));
    if (kinds_.is_category(target_)) {
      std::sort(sorted_.begin(), sorted_.end());
      for (const float level : sorted_) {
        if (length(leaves) == start || leaves.end()[-2] != level)
          leaves.insert(leaves.end(), {level, 0});
        leaves.back() += 1 / n;
      }
    } else {
      const float mean = std::accumulate(sorted_.begin(), sorted_.end(), 0.0f) / n;
      float squares = 0;
      for (const float x : sorted_) squares += (x - mean) * (x - mean);
      leaves.insert(leaves.end(), {mean, squares / n});
    }
    grown_.nodes.insert(grown_.nodes.end(),
                        {static_cast<std::int32_t>((start - length(leaves)) / 2),
                         static_cast<std::int32_t>(start)});
    grown_.thresholds.push_back(0);
  }

  static constexpr float kFactor[] = {0, 1};  // read from a table, a comparison is no branch

  const Kinds& kinds_;
  const JointNormal& joint_;
  const Mat<float>& inputs_;
  const Index target_, least_leaf_;
  const Vec<float> truths_;
  Random random_;
  Indices others_;
  Index tries_;
  std::vector<std::int32_t> rows_;
  std::vector<float> response_, sorted_;
  RegressionTrees grown_;
};

void append_trees(RegressionTrees& all, const RegressionTrees& more) {
  const auto first_node = static_cast<std::int32_t>(all.thresholds.size());
  const auto first_leaf = static_cast<std::int32_t>(all.leaves.size());
  for (const Index root : more.roots) all.roots.push_back(first_node + root);
  for (Index node = 0; node < length(more.thresholds); ++node) {
    const std::int32_t rule = more.nodes[2 * node], link = more.nodes[2 * node + 1];
    all.nodes.insert(all.nodes.end(), {rule, link + (rule < 0 ? first_leaf : first_node)});
  }
  all.thresholds.insert(all.thresholds.end(), more.thresholds.begin(), more.thresholds.end());
  all.leaves.insert(all.leaves.end(), more.leaves.begin(), more.leaves.end());
  all.starts.push_back(length(all.roots));
}

constexpr Index kTreesAtOnce = 16;

[[noreturn]] void refuse_tree() { refuse("the model has a tree that points outside itself"); }

bool is_sound(const RegressionTrees& trees, const Kinds& kinds) {
  return trees.starts.empty() || (kinds.has_categories() &&
                                  are_starts(trees.starts, kinds.features(), length(trees.roots)) &&
                                  trees.nodes.size() == 2 * trees.thresholds.size());
}

}  // namespace

RegressionTrees learn_regression_trees(ThreadPool& pool, const Kinds& kinds,
                                       const JointNormal& joint, const Mat<float>& values,
                                       const Mat<float>& inputs, TreeGrowth growth,
                                       std::uint64_t seed) {
  const Index m = kinds.features();
  Index numbers = 0, categories = 0;
  for (Index i = 0; i < m; ++i) (kinds.is_category(i) ? categories : numbers) += kinds.varies(i);
  const auto affordable = [&](Index targets) {
    const Index count = growth.most_samples / std::max<Index>(1, targets * inputs.cols());
    return count < trees_tuning.least_feature_trees()
               ? 0
               : std::min(count / kTreeFolds * kTreeFolds, trees_tuning.most_feature_trees());
  };
  const bool with_numbers = affordable(numbers + categories) > 0;
  const Index count = affordable(with_numbers * numbers + categories);

  const Mat<float> by_input = inputs.transpose();
  std::vector<RegressionTrees> of_feature(m);
  pool.for_each(m, [&](Index i, int) {
    if (kinds.varies(i) && (with_numbers || kinds.is_category(i)))
      of_feature[i] = FeatureGrower(kinds, joint, by_input, i, values.row(i), growth.least_leaf,
                                    Random(seed + i))
                          .grow(count);
  });
  RegressionTrees all;
  all.starts = {0};
  for (const RegressionTrees& trees : of_feature) append_trees(all, trees);
  return all;
}

void RegressionTrees::archive(const Archive& own, const Kinds& kinds) {
  own("starts", starts);
  own("roots", roots);
  own("nodes", nodes);
  own("thresholds", thresholds);
  own.finite("leaves", leaves);
  own.require(is_sound(*this, kinds));
}

// A step waits for the one before it, so several trees are walked at once.
template <class Use>
void TreeQuery::for_each_leaf_of(const Index* trees, Index count, Use use) const {
  const auto n_nodes = static_cast<std::size_t>(trees_.thresholds.size());
  const std::int32_t* nodes = trees_.nodes.data();
  std::size_t at[kTreesAtOnce];
  for (Index p = 0; p < count; ++p) at[p] = trees_.roots[trees[p]];
  for (bool moved = true; std::exchange(moved, false);) {
    for (Index p = 0; p < count; ++p) {
      const std::size_t node = at[p];
      if (node >= n_nodes) refuse_tree();
      const std::int32_t is_inner = ~(nodes[2 * node] >> 31);  // all ones, or zero in a leaf
      const Cut cut{nodes[2 * node] & is_inner, trees_.thresholds[node]};
      const auto right = static_cast<std::size_t>(nodes[2 * node + 1]);
      if ((cut.input() >= inputs_.size()) | (is_inner & (right <= node))) refuse_tree();
      const std::size_t step = 1 + (right - node - 1) * !cut.goes_left(inputs_[cut.input()]);
      at[p] = node + (step & static_cast<std::size_t>(Index{is_inner}));
      moved |= is_inner != 0;
    }
  }
  for (Index p = 0; p < count; ++p) {
    const Index link = nodes[2 * at[p] + 1], pairs = -Index{nodes[2 * at[p]]};
    if (link < 0 || link + 2 * pairs > length(trees_.leaves)) refuse_tree();
    use(&trees_.leaves[link], pairs);
  }
}

// Returns the number of trees that were asked.
template <class Use>
double TreeQuery::for_each_leaf(Index i, Use use) const {
  Index some[kTreesAtOnce], count = 0, asked = 0;
  for (Index tree = trees_.starts[i]; tree < trees_.starts[i + 1]; ++tree) {
    if (record_ >= 0 && !is_left_out(kTreeFolds, tree - trees_.starts[i], record_)) continue;
    some[count++] = tree;
    ++asked;
    if (count == kTreesAtOnce) for_each_leaf_of(some, std::exchange(count, 0), use);
  }
  for_each_leaf_of(some, count, use);
  return static_cast<double>(asked);
}

Moments TreeQuery::moments(Index i) const {
  double sum = 0, squares = 0;
  const double asked = for_each_leaf(i, [&](const float* numbers, Index) {
    sum += numbers[0];
    squares += square(numbers[0]) + numbers[1];
  });
  return {sum / asked, std::max(0.0, squares / asked - square(sum / asked))};
}

void TreeQuery::chances(Index i, Eigen::Map<Reals> out) const {
  out.setZero();
  const double asked = for_each_leaf(i, [&](const float* numbers, Index pairs) {
    for (Index p = 0; p < 2 * pairs; p += 2) {
      if (!(numbers[p] >= 0 && numbers[p] < static_cast<float>(out.size()))) refuse_tree();
      out[static_cast<Index>(numbers[p])] += numbers[p + 1];
    }
  });
  out /= asked;
}

double TreeQuery::draw(Index i, Random& random) const {
  const Index tree = trees_.starts[i] + random.below(trees_.starts[i + 1] - trees_.starts[i]);
  const float* numbers = nullptr;
  for_each_leaf_of(&tree, 1, [&](const float* leaf, Index) { numbers = leaf; });
  return numbers[0] + std::sqrt(numbers[1]) * random.normal();
}

}  // namespace robustmc::detail
