// A series of images from undersampled k-space.
#pragma once

#include "robustmc/export.hpp"
#include "robustmc/options.hpp"

namespace robustmc::imaging {

struct Reconstruction {
  Matrix<Complex> images;  ///< A column for each frame, with x fastest.
  /// For each frame: it disagrees with the others, or its spikes outweigh its noise.
  std::vector<std::uint8_t> outliers;
  Matrix<std::uint8_t> spikes;  ///< Laid out like the k-space. They were taken for gaps.
  double noise = 0;             ///< The standard deviation of a complex sample's noise.
  /// The share of the signal in the coils that their sensitivities account for. Wrong ones give
  /// under 0.9.
  double coil_share = 1;
};

/// `kspace` has a column for each frame, with gaps where it was not sampled. Its rows go by coil,
/// then y, then x, and hold the unitary Fourier transform, with frequency 0 first. `coils` has a
/// column of sensitivities for each coil, or none.
ROBUSTMC_API Reconstruction reconstruct(const MatrixView<Complex>& kspace, Index height,
                                        Index width, const Matrix<Complex>& coils = {},
                                        const Execution& execution = {});

}  // namespace robustmc::imaging
