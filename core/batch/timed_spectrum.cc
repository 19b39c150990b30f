#include "rigcal/core/batch/timed_spectrum.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "ceres/jet.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal::batch {
namespace {

using Jet = ceres::Jet<double, kTimings>;
using Frame = std::array<Jet, kModelColumns>;

// Between the samples of an Unfilter's central differences.
constexpr double kSpacingS = 0.02;
// Of the quintic B-spline, in frames to each side.
constexpr int kReach = 3;

// The kernel and its slope, from truncated powers.
std::array<Jet, 2> Kernel(const Jet& x) {
  constexpr double kFactors[kReach] = {15, -6, 1};
  const double side = x.a < 0 ? -1 : 1;
  Jet value, slope;
  for (int knot = 1; knot <= kReach; ++knot) {
    const Jet left = static_cast<double>(knot) - side * x;
    if (left.a <= 0) continue;
    const Jet square = left * left;
    const Jet fourth = kFactors[knot - 1] / 120 * square * square;
    value += fourth * left;
    slope -= 5 * side * fourth;
  }
  return {value, slope};
}

// 1 + a₁s + a₂s² + a₃s³, as weights of five samples `spacing_s` apart.
std::array<Jet, 5> Taps(const Unfilter& unfilter, double spacing_s) {
  constexpr double kDifferences[3][5] = {
      {1.0 / 12, -2.0 / 3, 0, 2.0 / 3, -1.0 / 12},
      {-1.0 / 12, 4.0 / 3, -2.5, 4.0 / 3, -1.0 / 12},
      {-0.5, 1, 0, -1, 0.5}};
  const Jet c2(0, kByShape2), c3(0, kByShape3);
  const Jet factors[3] = {Jet(unfilter.a1), unfilter.a2 + c2,
                          unfilter.a3 + c3 + unfilter.a1 * c2};
  std::array<Jet, 5> taps;
  taps[2] = Jet(1);
  double unit = 1;
  for (int order = 0; order < 3; ++order) {
    unit /= spacing_s * kShapeRateRadS;
    for (int i = 0; i < 5; ++i)
      taps[i] += factors[order] * (unit * kDifferences[order][i]);
  }
  return taps;
}

int StrideOf(double period_s) {
  return std::max<int>(1, std::lround(kSpacingS / period_s));
}

TimedSpectrum::Gains GainSlopes(const Unfilter& unfilter, double period_s) {
  const double spacing_s = StrideOf(period_s) * period_s;
  const std::array<Jet, 5> taps = Taps(unfilter, spacing_s);
  TimedSpectrum::Gains slopes;
  for (int k = 0; k < kCoefficients; ++k) {
    Jet real, imaginary;
    for (int i = 0; i < 5; ++i) {
      const double phase = 2 * std::numbers::pi * CentreHz(k) * spacing_s * i;
      real += taps[i] * std::cos(phase);
      imaginary += taps[i] * std::sin(phase);
    }
    slopes.row(k) = log(real * real + imaginary * imaginary).v / 2;
  }
  return slopes;
}

struct Sample {
  double time_s;
  double period_s;
  // Samples of one run have no gap between them.
  int run;
  Reading reading;
};

std::vector<Sample> SamplesOf(const History& history) {
  std::vector<Sample> samples;
  int run = 0;
  for (const Stretch& stretch : history) {
    run += !stretch.continues;
    for (int i = 0; i < std::ssize(stretch.values); ++i)
      samples.push_back({stretch.start_s + i * stretch.period_s,
                         stretch.period_s, run, stretch.values[i]});
  }
  return samples;
}

// Sample i of one sensor with its filter undone, in the rig's axes.
std::array<Jet, 3> Corrected(const std::vector<Sample>& samples, int i,
                             const SensorMap& map, bool gyro) {
  const auto in_rig = [&](int at) -> Vec3 {
    const Reading& reading = samples[at].reading;
    return gyro ? map.gyro * (GyroOf(reading) - map.gyro_bias)
                : map.accel * (AccelOf(reading) - map.accel_bias);
  };
  const int stride = StrideOf(samples[i].period_s);
  const int first = i - 2 * stride, last = i + 2 * stride;
  // The frames that the ends of a run touch are tapered away.
  const bool inside = first >= 0 && last < std::ssize(samples) &&
                      samples[first].run == samples[last].run;
  const std::array<Jet, 5> taps =
      Taps(gyro ? map.gyro_unfilter : map.accel_unfilter,
           stride * samples[i].period_s);
  std::array<Jet, 3> sum;
  for (int tap = 0; tap < 5; ++tap) {
    const Vec3 value = in_rig(inside ? first + tap * stride : i);
    for (int axis = 0; axis < 3; ++axis) sum[axis] += taps[tap] * value[axis];
  }
  return sum;
}

void AddSensor(const std::vector<Sample>& samples, const SensorMap& map,
               bool gyro, std::vector<Frame>& frames) {
  // In the order of kRateSquareColumn.
  constexpr int kProducts[6][2] = {{0, 0}, {1, 1}, {2, 2},
                                   {0, 1}, {0, 2}, {1, 2}};
  const Jet offset_s(
      map.offset_s + (gyro ? map.gyro_unfilter.lead_s()
                           : map.accel_unfilter.lead_s() + map.accel_offset_s),
      kByOffset);
  const Jet frames_per_s =
      static_cast<double>(kFramesPerSecond) / (1.0 - Jet(map.skew, kBySkew));
  for (int i = 0; i < std::ssize(samples); ++i) {
    // In frames from the first one's centre.
    const Jet place =
        (samples[i].time_s - map.epoch_s + offset_s) * frames_per_s +
        (kBlockFrames - 1) / 2.0;
    if (!(place.a > -kReach && place.a < kBlockFrames - 1 + kReach)) continue;
    const std::array<Jet, 3> value = Corrected(samples, i, map, gyro);
    const Jet width = samples[i].period_s * frames_per_s;
    std::array<Jet, 6> products;
    for (int p = 0; gyro && p < 6; ++p)
      products[p] = value[kProducts[p][0]] * value[kProducts[p][1]];
    const int cell = static_cast<int>(std::floor(place.a));
    for (int j = std::max(cell - kReach + 1, 0);
         j <= std::min(cell + kReach, kBlockFrames - 1); ++j) {
      const std::array<Jet, 2> kernel = Kernel(place - static_cast<double>(j));
      const Jet weight = width * kernel[0];
      Frame& frame = frames[j];
      for (int axis = 0; axis < 3; ++axis)
        frame[(gyro ? kRateColumn : kForceColumn) + axis] +=
            weight * value[axis];
      if (!gyro) continue;
      const Jet slope = width * kernel[1] * (1 / kFrameSpacingS);
      for (int axis = 0; axis < 3; ++axis)
        frame[kAngularAccelColumn + axis] -= slope * value[axis];
      for (int p = 0; p < 6; ++p)
        frame[kRateSquareColumn + p] += weight * products[p];
    }
  }
}

}  // namespace

TimedSpectrum FormTimedSpectrum(const History& history, const SensorMap& map,
                                const Taper& taper) {
  const std::vector<Sample> samples = SamplesOf(history);
  std::vector<Frame> frames(kBlockFrames);
  for (const bool gyro : {true, false}) AddSensor(samples, map, gyro, frames);

  // The transform is linear, so it takes each part of the Jets on its own.
  TimedSpectrum spectrum;
  Frames part{Zeros(kBlockFrames, kFrameColumns), {}};
  for (int by = -1; by < kTimings; ++by) {
    for (int j = 0; j < kBlockFrames; ++j) {
      for (int c = 0; c < kModelColumns; ++c)
        part.values(j, c) = by < 0 ? frames[j][c].a : frames[j][c].v[by];
    }
    (by < 0 ? spectrum.value : spectrum.slopes[by]) = taper.Transform(part);
  }
  const double period_s = samples.empty() ? kSpacingS : samples[0].period_s;
  spectrum.gyro_gain_slopes = GainSlopes(map.gyro_unfilter, period_s);
  spectrum.accel_gain_slopes = GainSlopes(map.accel_unfilter, period_s);
  return spectrum;
}

}  // namespace rigcal::batch
