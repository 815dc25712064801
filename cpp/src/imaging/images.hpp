// From an estimate of all of k-space to images, which then meet the samples through the coils.
//
// That estimate takes each place in k-space and each coil on its own. It knows neither that the
// coils see one image, nor that only some pixels move. So the first images give directions in time,
// and a prior variance for each pixel's coefficients on those: the local mean of their squares.
// Conjugate gradients then find the posterior mean. This runs in single precision.
#pragma once

#include "imaging/scan.hpp"

namespace robustmc::detail::mri {

/// `estimate` is laid out like the samples, whose size must be near 1. `ruined` frames keep their
/// first images, and have no say in the others'. The result has a column for each frame, and comes
/// with Reconstruction::coil_share.
std::pair<Matrix<Complex>, double> find_images(ThreadPool& pool, const Scan& scan,
                                               const Mat<Complex>& estimate, double noise,
                                               const Flags& ruined);

}  // namespace robustmc::detail::mri
