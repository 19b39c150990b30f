#include "rigcal/core/spectrum/spectrum.h"

#include <cmath>
#include <numbers>

#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

using std::numbers::pi;

struct Basis {
  Basis() {
    for (int j = 0; j < kBlockFrames; ++j) {
      const double window = std::sin(pi * (j + 0.5) / kBlockFrames);
      share[j] = Square(window) / kFramesPerSecond;
      for (int k = 0; k < kCoefficients; ++k) {
        // Undoes the kernel's droop, so that white noise stays white.
        const double x = pi * CentreHz(k) * kFrameSpacingS;
        const double boost = k == 0 ? 1 : std::pow(x / std::sin(x), 6);
        const double phase = pi / kFramesPerSecond *
                             (j + 0.5 + kFramesPerSecond / 2.0) * (k + 0.5);
        weights[j][k] = -std::numbers::sqrt2 * kFrameSpacingS * boost * window *
                        std::cos(phase);
      }
    }
  }
  double weights[kBlockFrames][kCoefficients];
  // Each frame's share of the block.
  double share[kBlockFrames];
};

const Basis& TheBasis() {
  static const Basis basis;
  return basis;
}

}  // namespace

Taper::Taper(std::span<const uint8_t> valid) {
  // By distance from the nearest invalid frame. A sharp edge would spread
  // vibration into the low bands.
  constexpr std::array kRamp = {0.0, 0.35, 0.8};
  constexpr int kReach = kRamp.size() - 1;
  weights_.fill(1);
  for (int j = 0; j < kBlockFrames; ++j) {
    if (valid[j]) continue;
    for (int i = std::max(j - kReach, 0);
         i <= std::min(j + kReach, kBlockFrames - 1); ++i) {
      weights_[i] = std::min(weights_[i], kRamp[std::abs(i - j)]);
    }
  }
  for (int j = 0; j < kBlockFrames; ++j) {
    kept_ += TheBasis().share[j] * Square(weights_[j]);
    if (j > 0)
      edge_gain_ += TheBasis().share[j] *
                    Square((weights_[j] - weights_[j - 1]) * kFramesPerSecond);
  }
  kept_in_band_.fill(1);
  if (kept_ > 1 - 1e-9 || kept_ == 0) return;
  for (int band = 1; band < kBands; ++band) {
    double kept = 0, whole = 0;
    for (int k = kBandStart[band]; k < kBandStart[band + 1]; ++k) {
      const auto tapered = [&](int j) {
        return weights_[j] * TheBasis().weights[j][k];
      };
      double sum = 0;
      for (int j = 0; j < kBlockFrames; ++j) sum += tapered(j);
      for (int j = 0; j < kBlockFrames; ++j) {
        kept += Square(tapered(j) -
                       sum * TheBasis().share[j] * Square(weights_[j]) / kept_);
        whole += Square(TheBasis().weights[j][k]);
      }
    }
    kept_in_band_[band] = kept / whole;
  }
}

double Taper::DerivativeGain(int band) const {
  constexpr double kWindowWidthHz = 0.25;
  double sum_hz2 = 0;
  for (int k = kBandStart[band]; k < kBandStart[band + 1]; ++k)
    sum_hz2 += Square(CentreHz(k));
  return Square(2 * pi) * (sum_hz2 / BandSize(band) + Square(kWindowWidthHz)) +
         edge_gain_;
}

Spectrum Taper::Transform(const Frames& frames) const {
  Dense rows(kBlockFrames, kSpectrumColumns);
  CopyColumns(frames.values, 0, kFrameColumns, rows, 0);
  // Differences of frames, as a coefficient holds too wide a range of
  // frequencies to be differentiated itself. The lanes that overhang ω and f
  // are overwritten by those of their derivatives, which end in zeros.
  Vectorized([&, from = frames.values.data(), to = rows.data()] {
    for (int j = 0; j < kBlockFrames; ++j) {
      const int at = std::clamp(j, 1, kBlockFrames - 2);
      const double gain = weights_[at - 1] * weights_[at + 1] > 0
                              ? Square(kFramesPerSecond)
                              : 0;
      const auto bend = [&](int column, int into) {
        const double* const x = from + at * kFrameColumns + column;
        *LanesAt(to + j * kSpectrumColumns + into) =
            gain * (*LanesAt(x - kFrameColumns) + *LanesAt(x + kFrameColumns) -
                    2 * *LanesAt(x));
      };
      bend(kRateColumn, kSecondDerivativeColumn);
      bend(kRateColumn + kLanes, kSecondDerivativeColumn + kLanes);
      bend(kAngularAccelColumn, kThirdDerivativeColumn);
      bend(kAngularAccelColumn + kLanes, kThirdDerivativeColumn + kLanes);
    }
  });
  Eigen::Matrix<double, 1, kSpectrumColumns> mean;
  mean.setZero();
  if (kept_ < 1 - 1e-9) {
    // Tapered with the rest, gravity and biases would reach every coefficient.
    for (int j = 0; j < kBlockFrames; ++j)
      mean += TheBasis().share[j] * Square(weights_[j]) / kept_ * rows.row(j);
    for (int j = 0; j < kBlockFrames; ++j)
      rows.row(j) = weights_[j] * (rows.row(j) - mean);
  }
  Spectrum spectrum;
  MultiplyTransposed(TheBasis().weights[0], kCoefficients, rows.data(),
                     kSpectrumColumns, kBlockFrames, spectrum.data());
  spectrum.row(0) += mean;
  return spectrum;
}

}  // namespace rigcal
