// A tree of components, each split in two by EM: level l is a mixture of up to 2^l components.
#pragma once

#include "predictors/component.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail {

/// Samples on the scale of a tree.
class Points {
 public:
  /// `values` has a column for each sample, with NaN in the gaps.
  explicit Points(const Mat<double>& values);

  Index variables() const { return variables_; }
  Index size() const { return values_.cols(); }
  Point operator[](Index j) const {
    return {&values_(0, j), gaps_.data() + starts_[j], starts_[j + 1] - starts_[j]};
  }

 private:
  Index variables_;
  Mat<double> values_;
  Indices gaps_, starts_{0};
};

/// One Student t law for the chosen points.
struct Root {
  Vec<double> mean;
  Mat<double> scatter;
  double ridge = 0;  ///< Added to the variances.

  static Root standard(Index variables);
};

/// EM from `start`, with `ridge` added to the variances, until the law no longer moves.
Root fit_root(const Points& points, const Indices& chosen, Root start, double ridge, int most_steps,
              const std::function<void()>& checkpoint);

/// Component 0 is the root, and the numbers are laid out as in Mixtures.
struct Tree {
  std::vector<double> parts;
  Indices children;
};

/// `ridge` is that of the components below the root.
Tree grow_tree(const Points& points, const Indices& chosen, const Root& root, double ridge,
               Index levels, Random random, const std::function<void()>& checkpoint);

}  // namespace robustmc::detail
