#include "imaging/images.hpp"

#include "bases/named.hpp"
#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail::mri {
namespace {

const struct ImageTuning {
  // The prior is taken from the images so many times, with so many steps after each. More steps
  // would fit the prior's own errors: with 25, the heart phantom is a tenth worse.
  Tunable<int> rounds{"imaging.rounds", 2};
  Tunable<int> steps{"imaging.steps", 5};
} image_tuning;

// So many directions in time serve at most so many frames, and the fewer serve half as many.
constexpr int kManyDirections = 20, kFewDirections = 12;
constexpr Index kMostFrames = 64;

using Single = std::complex<float>;
// A column for each pixel, with x fastest, and a row for each frame or direction.
using Stack = Mat<Single>;
using Weights = Eigen::ArrayXXf;

// Takes images through each coil to k-space, lets `change(column of the samples, its values)` work
// on each place there, and returns the adjoint. Without images, k-space starts at zero. A change
// that is the same at every x needs no transform `along_x`.
template <class Change>
Stack round_trip(ThreadPool& pool, const Scan& scan, const Stack* images, Index rows, Change change,
                 bool along_x = true) {
  const Index h = scan.height, w = scan.width;
  Stack work = Stack::Zero(rows, h * w), result = work;
  for (Index coil = 0; coil < scan.coils.cols(); ++coil) {
    const Vec<Single> gains = scan.coils.col(coil).cast<Single>();
    pool.for_each(images ? h : 0, [&](Index y, int) {
      for (Index p = y * w; p < (y + 1) * w; ++p) work.col(p) = gains[p] * images->col(p);
      if (along_x) fourier_of_rows(&work(0, y * w), rows, w, true);
    });
    pool.for_each(w, [&](Index x, int) {
      Stack line(rows, h);
      for (Index y = 0; y < h; ++y) line.col(y) = work.col(y * w + x);
      if (images) fourier_of_rows(line.data(), rows, h, true);
      for (Index y = 0; y < h; ++y) change(coil * h * w + y * w + x, &line(0, y));
      fourier_of_rows(line.data(), rows, h, false);
      for (Index y = 0; y < h; ++y) work.col(y * w + x) = line.col(y);
    });
    pool.for_each(h, [&](Index y, int) {
      if (along_x) fourier_of_rows(&work(0, y * w), rows, w, false);
      for (Index p = y * w; p < (y + 1) * w; ++p) result.col(p) += conj(gains[p]) * work.col(p);
    });
  }
  return result;
}

// By a binomial filter with a deviation of one pixel, which wraps around as the transform does.
Weights smoothed(Weights x, Index h, Index w) {
  Weights next = x;
  for (int pass = 0; pass < 4; ++pass, x.swap(next)) {
    for (Index y = 0; y < h; ++y) {
      for (Index i = 0; i < w; ++i) {
        const Index before = pass % 2 ? y * w + (i + w - 1) % w : (y + h - 1) % h * w + i;
        const Index after = pass % 2 ? y * w + (i + 1) % w : (y + 1) % h * w + i;
        next.col(y * w + i) = (x.col(before) + 2 * x.col(y * w + i) + x.col(after)) / 4;
      }
    }
  }
  return x;
}

// Some frames, with their directions in time.
template <int kDirections>
class Refinement {
  using Course = Eigen::Matrix<Single, kDirections, 1>;

 public:
  Refinement(ThreadPool& pool, const Scan& scan, Indices frames, const Stack& first)
      : pool_(pool),
        scan_(scan),
        frames_(std::move(frames)),
        images_(first(frames_, Eigen::placeholders::all)),
        directions_(Mat<Complex>::Zero(length(frames_), kDirections)),
        starts_{0} {
    const Mat<Complex> images = images_.cast<Complex>();
    const Index count = std::min<Index>(kDirections, length(frames_));
    directions_.leftCols(count) =
        eigenpairs<Complex>(smaller_gram_of_rows(images), kInfinity, count).vectors;
    courses_ = directions_.adjoint().cast<Single>();
    coefficients_ =
        product<Complex>(pool, directions_, images, Product::adjoint_left).cast<Single>();
    for (Index place = 0; place < scan.samples.cols(); ++place) {
      for (Index t = 0; t < length(frames_); ++t) {
        if (!is_missing(scan.samples(frames_[t], place)))
          sampled_.push_back(static_cast<std::uint8_t>(t));
      }
      starts_.push_back(length(sampled_));
      if (place % scan.width == 0) continue;
      const auto at = [&](Index p) { return sampled_.begin() + starts_[p]; };
      has_whole_lines_ &= std::equal(at(place - 1), at(place), at(place), at(place + 1));
    }
  }

  Stack solve(double noise_variance, const Reals& coil_energies) {
    Stack z = coefficients_, pull = pull_of_samples();
    const double share = static_cast<double>(length(sampled_)) /
                         static_cast<double>(scan_.samples.cols() * length(frames_));
    const Eigen::Array<float, 1, Eigen::Dynamic> curvature =
        (share * coil_energies).cast<float>().transpose();
    for (int round = 0; round < image_tuning.rounds; ++round) {
      const Weights variances = smoothed(z.array().abs2(), scan_.height, scan_.width);
      descend(static_cast<float>(noise_variance) / variances.max(1e-20f), curvature, z, pull);
    }
    return images_ +
           product<Complex>(pool_, directions_, (z - coefficients_).cast<Complex>()).cast<Single>();
  }

 private:
  Mat<Complex> smaller_gram_of_rows(const Mat<Complex>& images) const {
    return images.rows() < images.cols() ? smaller_gram<Complex>(pool_, images)
                                         : product<Complex>(images, images, Product::adjoint_right);
  }

  // The adjoint of what the first images leave of the samples, along the directions.
  Stack pull_of_samples() const {
    const Index n = length(frames_);
    const Stack pull = round_trip(pool_, scan_, &images_, n, [&](Index place, Single* values) {
      for (Index t = 0; t < n; ++t) {
        const Complex sample = scan_.samples(frames_[t], place);
        values[t] = is_missing(sample) ? 0 : Single(sample) - values[t];
      }
    });
    return product<Complex>(pool_, directions_, pull.cast<Complex>(), Product::adjoint_left)
        .cast<Single>();
  }

  // The transform commutes with the directions in time, so only they are transformed.
  Stack times_gram(const Stack& z) const {
    return round_trip(
        pool_, scan_, &z, kDirections,
        [&](Index place, Single* values) {
          Eigen::Map<Course> given(values);
          Course sum = Course::Zero();
          for (Index p = starts_[place]; p < starts_[place + 1]; ++p) {
            const Eigen::Map<const Course> course(&courses_(0, sampled_[p]));
            sum += course * course.dot(given);
          }
          given = sum;
        },
        !has_whole_lines_);
  }

  // Calls term(first pixel, count) for each line of the image, and adds up what it returns.
  template <class Term>
  double sum_of_lines(Term term) const {
    Reals sums(scan_.height);
    pool_.for_each(scan_.height, [&](Index y, int) {
      sums[y] = term(Eigen::seqN(y * scan_.width, scan_.width));
    });
    return sums.sum();
  }

  // Preconditioned conjugate gradients. `pull` stays that of the samples on z.
  void descend(const Weights& prior, const Eigen::Array<float, 1, Eigen::Dynamic>& curvature,
               Stack& z, Stack& pull) const {
    const auto all = Eigen::placeholders::all;
    const Weights inverse = (prior.rowwise() + curvature).inverse();
    Stack direction = Stack::Zero(z.rows(), z.cols()), steepest = direction;
    double last = kInfinity;
    for (int step = 0; step < image_tuning.steps; ++step) {
      const double size = sum_of_lines([&](auto line) {
        const Stack residual = pull(all, line).array() - prior(all, line) * z(all, line).array();
        steepest(all, line) = inverse(all, line) * residual.array();
        return real(residual.reshaped().dot(steepest(all, line).reshaped()));
      });
      direction = steepest + static_cast<float>(size / std::exchange(last, size)) * direction;
      const Stack image = times_gram(direction);
      const double bend = sum_of_lines([&](auto line) {
        const auto d = direction(all, line).array();
        return ((d.conjugate() * image(all, line).array()).real() + prior(all, line) * d.abs2())
            .sum();
      });
      if (!(size > 0 && bend > 0)) return;
      z += static_cast<float>(size / bend) * direction;
      pull -= static_cast<float>(size / bend) * image;
    }
  }

  ThreadPool& pool_;
  const Scan& scan_;
  Indices frames_;
  Stack images_, coefficients_;
  Mat<Complex> directions_;
  Stack courses_;                      // their adjoint
  std::vector<std::uint8_t> sampled_;  // the frames that have each place, from its start on
  Indices starts_;
  bool has_whole_lines_ = true;
};

}  // namespace

std::pair<Matrix<Complex>, double> find_images(ThreadPool& pool, const Scan& scan,
                                               const Mat<Complex>& estimate, double noise,
                                               const Flags& ruined) {
  const Index n = scan.frames();
  const Reals energies = scan.coils.rowwise().squaredNorm();
  Stack images = round_trip(pool, scan, nullptr, n, [&](Index place, Single* values) {
    Eigen::Map<Vec<Single>>(values, n) = estimate.col(place).cast<Single>();
  });
  // Where no coil sees, the division would only enlarge the noise.
  images *= (energies + 1e-6 * energies.maxCoeff()).inverse().cast<float>().matrix().asDiagonal();
  const double explained =
      (images.colwise().squaredNorm().transpose().cast<double>().array() * energies).sum();
  Indices good;
  for (Index t = 0; t < n; ++t) {
    if (!ruined[t]) good.push_back(t);
  }
  const Index parts = noise > 0 ? divide_up(length(good), kMostFrames) : 0;
  for (Index part = 0; part < parts; ++part) {
    const Indices frames(good.begin() + part * length(good) / parts,
                         good.begin() + (part + 1) * length(good) / parts);
    images(frames, Eigen::placeholders::all) =
        2 * length(frames) > kMostFrames
            ? Refinement<kManyDirections>(pool, scan, frames, images).solve(square(noise), energies)
            : Refinement<kFewDirections>(pool, scan, frames, images).solve(square(noise), energies);
  }
  Matrix<Complex> result(scan.pixels(), n);
  as_eigen(result) = images.transpose().cast<Complex>();
  return {std::move(result), scan.coils.cols() > 1 ? explained / estimate.squaredNorm() : 1};
}

}  // namespace robustmc::detail::mri
