// Latent class models of a mixed table (Vermunt, van Ginkel, van der Ark and Sijtsma 2008):
// mixtures in each of whose classes the features are independent, a number normal and a category
// multinomial.
//
//   p(x) = sum_k share_k  prod_(i observed) p(x_i | k)
//
// A gap simply drops out of the product. One such model is noisy, so many are averaged, each from a
// random start and without a fold of the records. They come in two sizes of class.
//
//   ClassFill fill(classes, kinds);
//   fill.set(sample, record, kLargeClasses);
//   fill.chances(i, out);
#pragma once

#include "predictors/component.hpp"
#include "predictors/kinds.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail {

enum ClassSize : Index { kLargeClasses, kSmallClasses, kClassSizes };

/// `values` has a mixed sample for each record.
LatentClasses learn_latent_classes(ThreadPool& pool, const Kinds& kinds, const Mat<float>& values,
                                   std::uint64_t seed);

bool is_sound(const LatentClasses& classes, const Kinds& kinds);

/// The record that is this very sample, or -1.
Index record_of(const LatentClasses& classes, const float* sample);

/// It holds scratch memory: use one for each thread.
class ClassFill {
 public:
  /// The classes must outlive it, and not be empty.
  ClassFill(const LatentClasses& classes, const Kinds& kinds, ClassSize size);

  /// Conditions on a mixed sample. If that is a `record`, only the models without it are asked.
  void set(const float* sample, Index record);

  /// Of a gap.
  Moments moments(Index i) const;
  void chances(Index i, Eigen::Map<Reals> out) const;
  /// Of a category that was observed at this level, from the other features.
  void chances_without(Index i, Index level, Eigen::Map<Reals> out) const;
  /// Draws a class of the model that `number` picks, and from that every number.
  void draw(std::uint64_t number, Random& random, double* out) const;

 private:
  Eigen::ArrayXf posterior(const Eigen::ArrayXf& scores) const;
  Eigen::Map<const Eigen::ArrayXf> column(const Matrix<float>& table, Index term) const {
    return {&table(first_class_, term), scores_.size()};
  }

  const LatentClasses& classes_;
  Kinds kinds_;
  Index first_model_, first_class_, record_ = -1;
  Eigen::ArrayXf scores_, shares_;  // of the classes of all its models
};

}  // namespace robustmc::detail
