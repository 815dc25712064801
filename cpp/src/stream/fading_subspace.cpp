#include "stream/fading_subspace.hpp"

#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"
#include "linalg/small_system.hpp"

namespace robustmc::detail::stream {
namespace {

constexpr double kHalfLives[] = {4096, 1024, 256, 64, 16};
// The loadings are solved after so many samples, or twice the rank if that is more. The memories
// are compared on one in so many, and the axes are whitened after so many solves.
constexpr Index kLeastBlock = 8, kComparedOneIn = 4, kBlocksPerWhitening = 32;
// The half-lives of those comparisons, of the noise, and of the coefficients' moments.
constexpr double kLossHalfLife = 48, kNoiseHalfLife = 128, kMomentsHalfLife = 1024;
// A direction has gone if it has had this share of its variance over about so many solves.
constexpr double kGoneShare = 0.02, kLatestBlocks = 2;
// A loading that the sums do not determine stays as it was, by the weight of so many samples.
constexpr double kInertia = 0.05;
// No feature's noise is below this share of the mean, or below rounding.
constexpr double kLeastNoiseShare = 1e-4, kRoundingNoise = 1e-26;

Mat<double> inverse_root(MatIn<double> definite) {
  Mat<double> half = Mat<double>::Identity(definite.rows(), definite.rows());
  if (half.size() > 0) solve_lower<double>(semidefinite_root<double>(definite), half);
  return half;
}

Reals floored(const Reals& noise) {
  return noise.max(std::max(kRoundingNoise, kLeastNoiseShare * noise.mean()));
}

}  // namespace

FadingSubspace::FadingSubspace(const Mat<double>& x, const Mat<double>& coefficients,
                               bool is_centered, std::optional<double> half_life)
    : is_centered_(is_centered) {
  const Index k = coefficients.rows(), m = x.rows(), n = x.cols();
  Mat<double> terms = Mat<double>::Constant(k + 1, n, is_centered);
  terms.topRows(k) = scaled_rows<double>(
      coefficients, coefficients.rowwise().stableNorm().array().max(kRoundingNoise).inverse() *
                        std::sqrt(static_cast<double>(n)));
  moments_ = product<double>(terms, terms, Product::adjoint_right) / static_cast<double>(n);
  latest_ = moments_;
  fresh_.setZero((k + 1) * (k + 2), m);
  for (Index j = 0; j < n; ++j)
    add(x.col(j), terms.col(j), terms.col(j).lazyProduct(terms.col(j).transpose()));
  Memory first{0, 0, fresh_, Mat<double>::Zero(k + 1, m)};
  fresh_.setZero();
  // Each solve leaves less of the inertia of the zeros that it starts from.
  constexpr int kFirstSolves = 12;
  for (int step = 0; step < kFirstSolves; ++step) solve(first);
  const Eigen::ArrayXXd residuals =
      x - product<double>(first.loadings, terms, Product::adjoint_left);
  const Reals counts = (!residuals.isNaN()).cast<double>().rowwise().sum();
  // Both sides were fitted to these values. A feature with none to spare is as noisy as it varies.
  const double free =
      std::max(1 / static_cast<double>(m), 1 - static_cast<double>(k * n) / counts.sum());
  const Reals dof = free * (counts - static_cast<double>(k + is_centered));
  noise_ = floored(
      (dof > 0).select(residuals.isNaN().select(0, residuals.square()).rowwise().sum() / dof, 1));
  for (const double own : half_life ? std::vector{*half_life}
                                    : std::vector(std::begin(kHalfLives), std::end(kHalfLives))) {
    memories_.push_back(first);
    memories_.back().half_life = own;
    memories_.back().sums *= std::min(1.0, own / static_cast<double>(n));
  }
  whiten();
}

Projection FadingSubspace::project(const Reals& x, const Memory& memory, Guess& guess) const {
  const Index k = rank();
  const auto loadings = memory.loadings.topRows(k);
  const Flags seen = !x.isNaN();
  Projection found{Vec<double>::Constant(k + 1, is_centered_), Mat<double>::Identity(k, k), {}};
  guess.means = memory.loadings.row(k);
  Reals spread = Reals::Zero(x.size());
  if (k > 0) {
    const Mat<double> weighted = scaled_columns<double>(loadings, seen.select(noise_.inverse(), 0));
    add_product<double>(found.covariance, weighted, loadings, Product::adjoint_right);
    const Mat<double> half = inverse_root(found.covariance);
    const Vec<double> centered = seen.select(x - guess.means, 0);
    found.covariance = product<double>(half, half, Product::adjoint_left);
    found.terms.head(k) = found.covariance.lazyProduct(weighted.lazyProduct(centered).eval());
    guess.means += loadings.transpose().lazyProduct(found.terms.head(k)).array();
    spread = product<double>(half, loadings).colwise().squaredNorm();
  }
  const Reals residuals = seen.select(x - guess.means, 0);
  const Reals free = (1 - spread / noise_).max(std::sqrt(kEpsilon));  // 1 - leverage
  guess.means = seen.select(x - residuals / free, guess.means);
  guess.variances = seen.select(noise_ / free, noise_ + spread);
  found.squares = residuals.square() + spread;
  found.dof = static_cast<double>(seen.count() - k);
  if (found.dof > 0) found.distance = std::sqrt((residuals.square() / noise_).sum() / found.dof);
  return found;
}

void FadingSubspace::add(const Reals& x, const Vec<double>& terms, const Mat<double>& second) {
  for (Index i = 0; i < x.size(); ++i) {
    if (std::isnan(x[i])) continue;
    fresh_.col(i).head(second.size()) += second.reshaped();
    fresh_.col(i).tail(terms.size()) += x[i] * terms;
  }
}

void FadingSubspace::solve(Memory& memory) const {
  const Index size = rank() + 1;
  SmallSystem<double> system(size);
  const Reals inertia = Reals::Constant(size, kInertia);
  std::vector<double> packed(packed_size(size));
  Vec<double> right = Vec<double>::Zero(padded(size));
  for (Index i = 0; i < memory.sums.cols(); ++i) {
    for (Index a = 0; a < size; ++a)
      std::copy_n(&memory.sums(a * size + a, i), size - a, &packed[packed_diagonal(a, size)]);
    system.set_packed(packed.data());
    if (!system.factor(inertia, 0)) continue;
    right.head(size) = memory.sums.col(i).tail(size) + kInertia * memory.loadings.col(i);
    system.solve_lower(right.data());
    system.solve_upper(right.data());
    memory.loadings.col(i) = right.head(size);
  }
}

void FadingSubspace::compare_memories(const Reals& x) {
  Guess guess;
  for (Memory& memory : memories_) {
    project(x, memory, guess);
    const double squares = x.isNaN().select(0, (x - guess.means).square() / noise_).sum();
    memory.loss = faded(1, kLossHalfLife) * memory.loss + std::log(squares + kEpsilon);
  }
  const auto best =
      std::min_element(memories_.begin(), memories_.end(),
                       [](const Memory& a, const Memory& b) { return a.loss < b.loss; });
  chosen_ = best - memories_.begin();
}

// Turns the sums with the axes, so that the coefficients keep their standard prior.
void FadingSubspace::whiten() {
  const Index k = rank(), size = k + 1;
  if (k == 0) return;
  const Vec<double> mean = moments_.col(k).head(k);
  Mat<double> covariance = moments_.topLeftCorner(k, k) - mean.lazyProduct(mean.transpose());
  covariance.diagonal().array() += std::sqrt(kEpsilon);
  Mat<double> forth = Mat<double>::Identity(size, size), back = forth;
  back.topLeftCorner(k, k) = semidefinite_root<double>(covariance);
  back.col(k).head(k) = mean;
  forth.topLeftCorner(k, k) = inverse_root(covariance);
  forth.col(k).head(k) = -forth.topLeftCorner(k, k).lazyProduct(mean).eval();
  for (Mat<double>* own : {&moments_, &latest_})
    *own = product<double>(product<double>(forth, *own), forth, Product::adjoint_right);
  for (Memory& memory : memories_) {
    memory.loadings = product<double>(back, memory.loadings, Product::adjoint_left);
    Eigen::Map<Mat<double>> all(memory.sums.data(), size, memory.sums.size() / size);
    all = product<double>(forth, all);
    for (Index i = 0; i < memory.sums.cols(); ++i) {
      auto gram = all.middleCols(i * (size + 1), size);
      gram = product<double>(gram, forth, Product::adjoint_right);
    }
  }
}

void FadingSubspace::learn(const Reals& x, const Projection& projection) {
  const Index k = rank(), block = std::max(kLeastBlock, 2 * k);
  if (memories_.size() > 1 && learnt_ % kComparedOneIn == 0) compare_memories(x);
  Mat<double> second = projection.terms.lazyProduct(projection.terms.transpose());
  second.topLeftCorner(k, k) += projection.covariance;
  add(x, projection.terms, second);
  moments_ += (1 - faded(1, kMomentsHalfLife)) * (second - moments_);
  latest_ += (1 - faded(1, kLatestBlocks * static_cast<double>(block))) * (second - latest_);
  noise_ = floored(x.isNaN().select(
      noise_, noise_ + (1 - faded(1, kNoiseHalfLife)) * (projection.squares - noise_)));
  if (++learnt_ % block != 0) return;
  for (Memory& memory : memories_) {
    // Those of a feature that stays away would fade into numbers that are slow to compute with.
    memory.sums = faded(static_cast<double>(block), memory.half_life) * memory.sums + fresh_;
    memory.sums = (memory.sums.array().abs() < square(kRoundingNoise)).select(0, memory.sums);
    solve(memory);
  }
  fresh_.setZero();
  if (learnt_ % (block * kBlocksPerWhitening) == 0) whiten();
}

Mat<double> FadingSubspace::present_loadings() const {
  const Index k = rank();
  const auto loadings = memories_[chosen_].loadings.topRows(k);
  if (k == 0) return loadings.transpose();
  const Mat<double> root = semidefinite_root<double>(moments_.topLeftCorner(k, k));
  Mat<double> lately = semidefinite_root<double>(latest_.topLeftCorner(k, k));
  solve_lower<double>(root, lately);
  const Svd<double> shares = svd<double>(lately);
  const Index present = (shares.values.square() > kGoneShare).count();
  return product<double>(loadings,
                         product<double>(root, shares.u.leftCols(std::max<Index>(1, present))),
                         Product::adjoint_left);
}

void FadingSubspace::archive(const Archive& own, Index features) {
  Index k = rank(), count = length(memories_);
  own("rank", k);
  own("memories", count);
  own("is_centered", is_centered_);
  own("chosen", chosen_);
  own("learnt", learnt_);
  own.require(k >= 0 && k <= features && count <= static_cast<Index>(std::size(kHalfLives)) &&
              chosen_ >= 0 && chosen_ < count && learnt_ >= 0);
  archive_array(own, "fresh", fresh_, (k + 1) * (k + 2), features);
  archive_array(own, "moments", moments_, k + 1, k + 1);
  archive_array(own, "latest", latest_, k + 1, k + 1);
  archive_array(own, "noise", noise_, features);
  memories_.resize(count);
  for (Memory& memory : memories_) {
    const Archive part = own.part("memory" + std::to_string(&memory - memories_.data()));
    part.finite("half_life", memory.half_life);
    part.finite("loss", memory.loss);
    archive_array(part, "sums", memory.sums, fresh_.rows(), features);
    archive_array(part, "loadings", memory.loadings, k + 1, features);
    own.require(memory.half_life > 0 && memory.loadings.allFinite() && (noise_ > 0).all());
  }
}

}  // namespace robustmc::detail::stream
