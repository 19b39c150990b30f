// Splits two seconds of frames by frequency, with a lapped cosine transform.
//
// The transform is linear, so the rigid-body equations hold for each
// coefficient. It is orthonormal across overlapping blocks, so coefficients of
// white noise are independent, with the square of the noise density as their
// variance. A constant, and so a bias, appears in coefficient 0 alone.
#ifndef RIGCAL_CORE_SPECTRUM_SPECTRUM_H_
#define RIGCAL_CORE_SPECTRUM_SPECTRUM_H_

#include <array>
#include <span>

#include "rigcal/core/spectrum/frames.h"

namespace rigcal {

// A block is two seconds long, and one begins every second.
inline constexpr int kBlockFrames = 2 * kFramesPerSecond;
// Coefficient k covers k/2 to (k+1)/2 Hz.
inline constexpr int kCoefficients = 24;
constexpr double CentreHz(int coefficient) { return (coefficient + 0.5) / 2; }

// Bands are octaves: below 0.5 Hz, to 1, 2, 4, 8 and 12 Hz. Band b holds the
// coefficients from kBandStart[b] up to kBandStart[b + 1].
inline constexpr int kBands = 6;
inline constexpr std::array<int, kBands + 1> kBandStart = {
    0, 1, 2, 4, 8, 16, kCoefficients};
constexpr int BandSize(int band) {
  return kBandStart[band + 1] - kBandStart[band];
}
constexpr double BandTopHz(int band) { return kBandStart[band + 1] / 2.0; }

// Vehicles are rigid in this many bands, up to 2 Hz.
inline constexpr int kRigidBands = 3;

// A row per coefficient.
using Spectrum =
    Eigen::Matrix<double, kCoefficients, kSpectrumColumns, Eigen::RowMajor>;

// Fades out the frames that are not valid. All IMUs of a block must use the
// same taper, or the equations between them no longer hold.
class Taper {
 public:
  explicit Taper(std::span<const uint8_t> valid);

  // The share of white noise's power that is left: 1 without gaps.
  double kept() const { return kept_; }
  // The same within one band, where taking the mean out costs more.
  double kept(int band) const { return kept_in_band_[band]; }
  // A derivative's noise variance over that of the signal itself, in 1/s².
  double DerivativeGain(int band) const;
  Spectrum Transform(const Frames& frames) const;

 private:
  std::array<double, kBlockFrames> weights_;
  double kept_ = 0;
  std::array<double, kBands> kept_in_band_;
  double edge_gain_ = 0;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_SPECTRUM_SPECTRUM_H_
