#include "rigcal/core/simulation/random.h"

#include <array>
#include <cmath>

namespace rigcal::simulation {
namespace {

constexpr uint64_t kGoldenGamma = 0x9e3779b97f4a7c15;

uint64_t Mix(uint64_t z) {
  z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
  z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
  return z ^ (z >> 31);
}

// The bell curve is covered by layers of equal area. These are the area, and
// where the tail starts, that make 256 of them close at the peak.
constexpr int kLayers = 256;
constexpr double kLayerArea = 4.92867323399e-3;
constexpr double kTailStart = 3.6541528853610088;

double Bell(double x) { return std::exp(-x * x / 2); }

std::array<double, kLayers + 1> LayerWidths() {
  std::array<double, kLayers + 1> widths = {kLayerArea / Bell(kTailStart),
                                            kTailStart};
  for (int i = 2; i < kLayers; ++i) {
    const double below = widths[i - 1];
    widths[i] = std::sqrt(-2 * std::log(Bell(below) + kLayerArea / below));
  }
  return widths;
}

double Tail(Random& random) {
  while (true) {
    const double x = -std::log(1 - random.Uniform(0, 1)) / kTailStart;
    const double y = -std::log(1 - random.Uniform(0, 1));
    if (2 * y > x * x) return kTailStart + x;
  }
}

}  // namespace

uint64_t Subseed(uint64_t seed, uint64_t label) {
  return Mix(Mix(seed + kGoldenGamma) + label * kGoldenGamma);
}

uint64_t Random::Bits() { return Mix(state_ += kGoldenGamma); }

double Random::Uniform(double low, double high) {
  return low + (high - low) * static_cast<int64_t>(Bits() >> 11) * 0x1p-53;
}

double Random::Normal() {
  static const std::array<double, kLayers + 1> widths = LayerWidths();
  while (true) {
    const uint64_t bits = Mix(state_ += kGoldenGamma);
    const uint64_t layer = bits % kLayers;
    const double x =
        (static_cast<int64_t>(bits) >> 11) * 0x1p-52 * widths[layer];
    if (std::abs(x) < widths[layer + 1]) return x;
    if (layer == 0) return std::copysign(Tail(*this), x);
    if (Uniform(Bell(widths[layer]), Bell(widths[layer + 1])) < Bell(x)) {
      return x;
    }
  }
}

// Braces fix the order in which the deviates are drawn.
Vec3 Random::Normal3() { return Vec3{Normal(), Normal(), Normal()}; }

Mat3 Random::Rotation() {
  return ToEigen(Quaternion{Normal(), Normal(), Normal(), Normal()});
}

}  // namespace rigcal::simulation
