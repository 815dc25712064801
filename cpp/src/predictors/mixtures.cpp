#include "predictors/mixtures.hpp"

#include <optional>

#include "runtime/memory.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct MixturesTuning {
  // Up to this many features are modelled together. A component costs the square of its variables,
  // so more are taken in runs, which the leading coefficients tie together: each component is then
  // of low rank but for its own run. Without them, a barely seen sample's runs are drawn apart.
  Tunable<Index> most_together{"mixtures.most_together", 128};
  Tunable<Index> run_width{"mixtures.run_width", 48};
  Tunable<Index> most_shared{"mixtures.most_shared", 16};
  // Fewer samples than this cannot both teach a hierarchy and test it.
  Tunable<Index> least_samples{"mixtures.least_samples", 4};
  // Each scale has at least this many hierarchies, and up to the most while work is spare. More
  // than a few gain little.
  Tunable<Index> least_hierarchies{"mixtures.least_hierarchies", 4};
  Tunable<Index> most_hierarchies{"mixtures.most_hierarchies", 12};
  // Replicates of the root on each scale, where there is one run. With many, the runs differ
  // enough. Without them, pooled intervals on real tables cover a point less.
  Tunable<Index> replicates{"mixtures.replicates", 12};
  // With ample samples, a root's ridge is at most this many of them for each variable, over their
  // number. More would weaken the slopes that are pooled from draws.
  Tunable<double> root_ridge{"mixtures.root_ridge", 0.1};
  // EM steps for a root. It may take up to the second if work is spare.
  Tunable<int> least_root_steps{"mixtures.least_root_steps", 8};
  Tunable<int> most_root_steps{"mixtures.most_root_steps", 60};
  // Components that outgrow the second cache are kept in single precision, which is twice as quick,
  // unless a precision is above the second: rounding then stays a hundredth of the noise.
  Tunable<double> most_double_bytes{"mixtures.most_double_bytes", 1 << 20};
  Tunable<double> most_single_precision{"mixtures.most_single_precision", 1e4};
} mixtures_tuning;

// A hierarchy sees half of the samples if that leaves it this many for each variable. If not, it
// sees more, up to all but one in kMostFolds.
constexpr Index kSamplesPerVariable = 10, kMostFolds = 4;
// The multiplications that further hierarchies and further steps of their roots may take.
constexpr double kSpareWork = 1e8;
// A hierarchy has depths down to components of about this many samples, unless learning would then
// take more than this many multiplications, or the components more than this many numbers.
constexpr double kLeafSamples = 4, kMostWork = 6e9, kMostNumbers = 4e6;
// The passes over its samples that a depth takes, and that a root does with its share of the search
// for the ridge.
constexpr double kDepthPasses = 4, kRootPasses = 16;

struct Size {
  Index hierarchies;  // of each scale
  Index depths;
  int root_steps;
};

// No depth at all if even the roots would cost too much.
Size affordable(const MixtureLayout& layout, double gap_share, Index records, Index given_depths) {
  const auto folds = static_cast<double>(layout.mixtures.folds);
  const double seen = static_cast<double>(records) * (folds - 1) / folds;
  const auto numbers = static_cast<double>(component_size(layout.variables()));
  const double gaps = static_cast<double>(layout.mixtures.width) * gap_share;
  const double copies = 2 * static_cast<double>(layout.runs());
  const auto work = [&](Index depths) {
    return copies * seen * (kRootPasses + kDepthPasses * static_cast<double>(depths - 1)) *
           (numbers + 2 * gaps * gaps * gaps + kPointWork);
  };
  Index depths = 1 + static_cast<Index>(std::log2(std::max(1.0, seen / kLeafSamples)));
  while (depths > 0 &&
         (mixtures_tuning.least_hierarchies() * work(depths) > kMostWork ||
          mixtures_tuning.least_hierarchies() * copies * (std::exp2(depths) - 1) * numbers >
              kMostNumbers)) {
    --depths;
  }
  if (given_depths > 0) depths = given_depths;
  const Index sets = static_cast<Index>(
      std::min<double>(mixtures_tuning.most_hierarchies(), kSpareWork / work(depths)) / folds);
  return {std::max(mixtures_tuning.least_hierarchies(), sets * layout.mixtures.folds), depths,
          static_cast<int>(std::clamp<double>(
              kRootPasses * kSpareWork / (mixtures_tuning.most_hierarchies() * work(1)),
              mixtures_tuning.least_root_steps(), mixtures_tuning.most_root_steps()))};
}

// Mixtures with a layout and nothing learnt. Their width is 0 if the records are too few.
Mixtures laid_out(Index features, Index shared, Index records) {
  Mixtures mixtures;
  if (records < mixtures_tuning.least_samples() || features < 2) return mixtures;
  mixtures.width = features > mixtures_tuning.most_together()
                       ? FeatureRuns::evenly(features, mixtures_tuning.run_width()).width
                       : features;
  mixtures.shared = shared;
  // The shared coefficients were fitted to these very samples. Among few, that would flatter the
  // hierarchies.
  if (shared > 0 && records < 2 * (mixtures.width + shared)) return {};
  mixtures.warps = Matrix<double>(Warp::kSize, features + shared);
  mixtures.folds = records >= 2 * kSamplesPerVariable * (mixtures.width + shared) ? 2 : kMostFolds;
  return mixtures;
}

Points points_of(const MixtureLayout& layout, const Mat<double>& values, Index run, bool warped) {
  Mat<double> scaled(layout.variables(), values.cols());
  for (Index i = 0; i < scaled.rows(); ++i) {
    const Index variable = layout.variable(run, i);
    const Warp warp = layout.warp(variable);
    for (Index j = 0; j < scaled.cols(); ++j) {
      const double x = values(variable, j);
      scaled(i, j) = std::isnan(x) ? x : warp.forward(x, warped);
    }
  }
  return Points(scaled);
}

// One column of each of the records that a hierarchy learns from.
Indices seen_by(const MixtureLayout& layout, const Records& records, Index hierarchy) {
  Indices chosen;
  for (Index record = 0; record < records.size(); ++record) {
    const Indices& copies = records.members[record];
    if (!layout.leaves_out(hierarchy, record)) chosen.push_back(copies[hierarchy % length(copies)]);
  }
  return chosen;
}

// Returns the place of its root.
Index append(Mixtures& mixtures, const Hierarchy& hierarchy) {
  const Index first = length(mixtures.children);
  for (const Index child : hierarchy.children)
    mixtures.children.push_back(child ? first + child : 0);
  mixtures.parts.values.insert(mixtures.parts.values.end(), hierarchy.parts.begin(),
                               hierarchy.parts.end());
  mixtures.parts.cols = length(mixtures.children);
  return first;
}

constexpr Index single_component_size(Index variables) {
  return 1 + variables + packed_size(variables);
}

void make_single_if_it_pays(Mixtures& mixtures) {
  const Index k = MixtureLayout(mixtures).variables(), count = mixtures.parts.cols;
  if (bytes_of<double>(mixtures.parts.rows, count) <= mixtures_tuning.most_double_bytes()) return;
  Matrix<float> single(single_component_size(k), count);
  for (Index place = 0; place < count; ++place) {
    const double* component = &mixtures.parts(0, place);
    const auto precision = precision_of(component, k);
    if (precision.diagonal().maxCoeff() > mixtures_tuning.most_single_precision()) return;
    float* out = std::copy_n(component, 1 + k, &single(0, place));
    for (Index col = 0; col < k; ++col)
      out = std::copy_n(precision.col(col).data() + col, k - col, out);
  }
  mixtures.single_parts = std::move(single);
  mixtures.parts = {};
}

template <class T>
Matrix<T> some_columns(const Matrix<T>& matrix, const Indices& columns) {
  return matrix.values.empty() ? matrix
                               : to_matrix<T>(as_eigen(matrix)(Eigen::placeholders::all, columns));
}

bool is_sound(const Mixtures& mixtures, Index features) {
  if (mixtures.width == 0) return mixtures.depths == 0 && mixtures.shared == 0;
  const MixtureLayout layout(mixtures);
  const Index parts = length(mixtures.children);
  if (mixtures.width < 1 || mixtures.width > features || mixtures.shared < 0 ||
      mixtures.depths < 1 || mixtures.depths > kWordBits || mixtures.folds < 2 ||
      !has_shape(mixtures.warps, Warp::kSize, features + mixtures.shared) ||
      !(layout.is_single()
            ? has_shape(mixtures.single_parts, single_component_size(layout.variables()), parts)
            : has_shape(mixtures.parts, component_size(layout.variables()), parts)) ||
      layout.hierarchies() == 0 || length(mixtures.roots) % (2 * layout.runs()) != 0 ||
      mixtures.replicates.empty() || length(mixtures.replicates) % (2 * layout.runs()) != 0) {
    return false;
  }
  const auto is_component = [&](Index place) { return place >= 0 && place < parts; };
  return std::all_of(mixtures.roots.begin(), mixtures.roots.end(), is_component) &&
         std::all_of(mixtures.replicates.begin(), mixtures.replicates.end(), is_component) &&
         std::all_of(mixtures.children.begin(), mixtures.children.end(), [&](Index child) {
           return child == 0 || (child > 0 && is_component(child + 1));
         });
}

}  // namespace

std::vector<double> MixtureLayout::component(Index place) const {
  const Index k = variables(), size = padded(k);
  if (!is_single()) return to_vector(as_eigen(mixtures.parts).col(place));
  std::vector<double> numbers(component_size(k));
  const float* stored = &mixtures.single_parts(0, place);
  std::copy_n(stored, 1 + k, numbers.begin());
  stored += 1 + k;
  double* precision = &numbers[1 + size];
  for (Index col = 0; col < k; ++col) {
    for (Index row = col; row < k; ++row)
      precision[row + col * size] = precision[col + row * size] = *stored++;
  }
  return numbers;
}

Index shared_coefficients(Index features, Index rank) {
  return features > mixtures_tuning.most_together() ? std::min(rank, mixtures_tuning.most_shared())
                                                    : 0;
}

bool are_mixtures_affordable(Index features, Index shared, Index records, double observed_share) {
  const Mixtures mixtures = laid_out(features, shared, records);
  const double gap_share =
      (1 - observed_share) * static_cast<double>(features) / static_cast<double>(features + shared);
  return mixtures.width > 0 &&
         affordable(MixtureLayout(mixtures), gap_share, records, 0).depths > 0;
}

Mixtures learn_mixtures(ThreadPool& pool, const Mat<double>& values, const Records& records,
                        Index shared, Random random, Index depths) {
  Mixtures mixtures = laid_out(values.rows() - shared, shared, records.size());
  if (mixtures.width == 0) return mixtures;
  const MixtureLayout layout(mixtures);
  const double gap_share =
      static_cast<double>(values.array().isNaN().count()) / static_cast<double>(values.size());
  const Size size = affordable(layout, gap_share, records.size(), depths);
  if (size.depths == 0) return {};
  pool.for_each(values.rows(), [&](Index i, int) {
    std::vector<double> observed;
    for (const double x : values.row(i)) {
      if (!std::isnan(x)) observed.push_back(x);
    }
    Warp::learn(std::move(observed), &mixtures.warps(0, i));
  });
  mixtures.depths = size.depths;
  mixtures.parts.rows = component_size(layout.variables());

  for (Index run = 0; run < layout.runs(); ++run) {
    std::array<std::optional<Points>, 2> points;
    std::array<std::optional<GaussianFit>, 2> starts;
    pool.for_each(2, [&](Index scale, int worker) {
      points[scale].emplace(points_of(layout, values, run, scale == 1));
      starts[scale]
          .emplace(*points[scale])
          .choose_ridge(seen_by(layout, records, 0), records.of_column,
                        [&] { pool.checkpoint(worker); });
    });
    // Each scale's hierarchies come first among its replicates.
    const Index each =
        std::max(size.hierarchies, layout.runs() == 1 ? mixtures_tuning.replicates() : 0);
    std::vector<Hierarchy> hierarchies(2 * each);
    const auto salt = random.next();
    pool.for_each(length(hierarchies), [&](Index task, int worker) {
      const auto checkpoint = [&] { pool.checkpoint(worker); };
      const Points& on_scale = *points[task / each];
      GaussianFit root = *starts[task / each];
      const Indices seen = seen_by(layout, records, task % each);
      const double ridge = root.ridge();
      const double most = mixtures_tuning.root_ridge() * static_cast<double>(on_scale.variables()) /
                          static_cast<double>(seen.size());
      if (mixtures.folds == 2) root.set_ridge(std::min(ridge, most));
      root.forget_points();
      root.converge(seen, size.root_steps, checkpoint);
      hierarchies[task] = grow_hierarchy(on_scale, seen, root, ridge,
                                         task % each < size.hierarchies ? size.depths : 1,
                                         Random(salt + task), checkpoint);
    });
    for (Index task = 0; task < 2 * each; ++task) {
      mixtures.replicates.push_back(append(mixtures, hierarchies[task]));
      if (task % each < size.hierarchies) mixtures.roots.push_back(mixtures.replicates.back());
    }
  }
  make_single_if_it_pays(mixtures);
  return mixtures;
}

Mixtures trimmed(const Mixtures& mixtures, std::array<Index, 2> kept_depths) {
  Mixtures result;
  std::tie(result.width, result.shared, result.depths, result.folds, result.warps) =
      std::tie(mixtures.width, mixtures.shared, mixtures.depths, mixtures.folds, mixtures.warps);
  const MixtureLayout layout(mixtures);
  const Index each = length(mixtures.replicates) / (2 * layout.runs());
  Indices kept, kept_reached;  // the components, breadth first in each hierarchy
  for (Index t = 0; t < length(mixtures.replicates); ++t) {
    result.replicates.push_back(length(kept));
    if (t % each < layout.hierarchies() / 2) result.roots.push_back(length(kept));
    kept.push_back(mixtures.replicates[t]);
    kept_reached.push_back(1);
    for (Index place = result.replicates.back(); place < length(kept); ++place) {
      const Index reached = kept_reached[place];
      const Index child = reached < kept_depths[t / each % 2] ? mixtures.children[kept[place]] : 0;
      result.children.push_back(child ? length(kept) : 0);
      if (child == 0) continue;
      kept.insert(kept.end(), {child, child + 1});
      kept_reached.insert(kept_reached.end(), 2, reached + 1);
    }
  }
  result.parts = some_columns(mixtures.parts, kept);
  result.single_parts = some_columns(mixtures.single_parts, kept);
  return result;
}

void Mixtures::archive(const Archive& own, Index features) {
  own("width", width);
  own("shared", shared);
  own("depths", depths);
  own("folds", folds);
  own.finite("warps", warps);
  own("roots", roots);
  own("replicates", replicates);
  own("children", children);
  own.finite("parts", parts);
  own.finite("single_parts", single_parts);
  own.require(is_sound(*this, features));
}

}  // namespace robustmc::detail
