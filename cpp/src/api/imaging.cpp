// robustmc/imaging.hpp: the checks, and the steps in turn.
#include "robustmc/imaging.hpp"

#include "across/across.hpp"
#include "across/surprise.hpp"
#include "api/calls.hpp"
#include "imaging/images.hpp"
#include "imaging/spikes.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail::mri {
namespace {

// Divides by a power of two near the largest entry, and returns that. It is 0 if all are zero.
double to_unit_size(Mat<Complex>& x) {
  const double largest = largest_part(x);
  if (largest == 0 || std::isinf(largest)) return largest;
  const double unit = std::ldexp(1.0, std::ilogb(std::max(largest, 0x1p-1000)));
  x *= 1 / unit;
  return unit;
}

Scan read_scan(const MatrixView<Complex>& kspace, Index height, Index width,
               const Matrix<Complex>& coils) {
  check(kspace);
  if (kspace.is_sparse() || kspace.is_measured() || kspace.basis.to_signals)
    refuse("k-space must be dense, with no basis, operator or sigma");
  const Index n_coils = std::max<Index>(1, coils.cols);
  if (height < 1 || width < 1 || height > kspace.rows / width / n_coils ||
      height * width * n_coils != kspace.rows) {
    refuse("k-space has ", kspace.rows, " rows, which are not ", n_coils, " coil(s) of ", height,
           " x ", width, "; frames go in columns");
  }
  if (coils.cols > 0 && !has_shape(coils, height * width, n_coils))
    refuse("each coil needs a sensitivity for each of the ", height, " x ", width, " pixels");
  require_room(bytes_of<Complex>(kspace.rows, 3 * kspace.cols) +
                   bytes_of<Complex>(height * width, 4 * kspace.cols + 100),
               kspace.cols, " frames of ", kspace.rows, " samples");
  Scan scan{height, width, Mat<Complex>(kspace.cols, kspace.rows),
            Mat<Complex>::Ones(height * width, 1)};
  if (coils.cols > 0) scan.coils = as_eigen(coils);
  if (!scan.coils.allFinite() || scan.coils.isZero(0))
    refuse("the coils' sensitivities must be finite, and not all zero");
  return scan;
}

imaging::Reconstruction reconstruct_scan(const MatrixView<Complex>& kspace, Scan scan,
                                         ThreadPool& pool) {
  pool.for_each(kspace.rows / scan.width, [&](Index line, int) {
    convert_columns(transposed(kspace), consecutive(scan.width, line * scan.width),
                    &scan.samples(0, line * scan.width));
  });
  const double unit = to_unit_size(scan.samples), gain = to_unit_size(scan.coils);
  if (std::isinf(unit)) refuse("k-space has an infinite sample; leave it out by the mask");
  if (unit == 0) refuse("no sample of k-space is observed, or all are zero");
  const Index n = scan.frames();
  imaging::Reconstruction result{{}, std::vector<std::uint8_t>(n), {kspace.rows, n}, 0};
  Reals spike_energies = Reals::Zero(n), counts = spike_energies, energies = counts;
  for (const auto column : scan.samples.colwise()) {
    for (Index t = 0; t < n; ++t) {
      if (!is_missing(column[t])) counts[t] += 1, energies[t] += abs2(column[t]);
    }
  }
  if (Index t = 0; energies.minCoeff(&t) == 0)
    refuse("frame ", t, " has no sample, or only zeros; leave it out");
  for (const auto [t, place] : find_spikes(pool, scan)) {
    spike_energies[t] += abs2(std::exchange(scan.samples(t, place), kNaN));
    result.spikes(place, t) = true;
  }

  AcrossOptions options;
  options.has_noise = options.with_misses = true;
  const AcrossEstimate<Complex> estimate = estimate_across(pool, scan.samples, options);
  const Flags ruined = surprising_samples(estimate.misses);
  std::tie(result.images, result.coil_share) =
      find_images(pool, scan, estimate.means, estimate.noise, ruined);
  as_eigen(result.images) *= unit / gain;
  if (!as_eigen(result.images).allFinite()) refuse_overflow("an image");
  result.noise = unit * estimate.noise;
  for (Index t = 0; t < n; ++t)
    result.outliers[t] = ruined[t] || spike_energies[t] > counts[t] * square(estimate.noise);
  return result;
}

}  // namespace
}  // namespace robustmc::detail::mri

robustmc::imaging::Reconstruction robustmc::imaging::reconstruct(const MatrixView<Complex>& kspace,
                                                                 Index height, Index width,
                                                                 const Matrix<Complex>& coils,
                                                                 const Execution& execution) {
  detail::check(execution);
  detail::Context context(execution);
  return detail::mri::reconstruct_scan(kspace, detail::mri::read_scan(kspace, height, width, coils),
                                       context.pool);
}
