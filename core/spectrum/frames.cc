#include "rigcal/core/spectrum/frames.h"

#include <algorithm>
#include <cmath>

namespace rigcal {
namespace {

// The kernel reaches this many frame spacings to each side.
constexpr int kReach = 3;
constexpr int kSupport = 2 * kReach;
// Beyond this lies 1e-5 of its area, which may fall into a gap.
constexpr double kNeededReach = 2.56;

// kKernel[p][j] * u^p / 120, summed over p, is the weight of a sample for the
// j-th frame that it touches; u is its place between two frames' centres.
constexpr double kKernel[6][2 * kLanes] = {
    {1, 26, 66, 26, 1, 0},    {-5, -50, 0, 50, 5, 0},  {10, 20, -60, 20, 10, 0},
    {-10, 20, 0, -20, 10, 0}, {5, -20, 30, -20, 5, 0}, {-1, 5, -10, 10, -5, 1}};

// Adds one sample to the kSupport frames from `frame` on.
inline void Spread(const Reading& reading, const SensorMap& map, double u,
                   double weight, double* frame) {
  const Vec3 w = map.gyro * (GyroOf(reading) - map.gyro_bias);
  const Vec3 f = map.accel * (AccelOf(reading) - map.accel_bias);
  const Lanes v0 = Lanes{w.x(), w.y(), w.z(), f.x()} * weight;
  const Lanes v1 = Lanes{f.y(), f.z(), w.x() * w.x(), w.y() * w.y()} * weight;
  const Lanes v2 =
      Lanes{w.z() * w.z(), w.x() * w.y(), w.x() * w.z(), w.y() * w.z()} *
      weight;
  const Lanes d0 = v0 * -kFramesPerSecond;
  const Lanes d1 = v1 * -kFramesPerSecond;

  double kernel[2 * kLanes], slope[2 * kLanes];
#pragma GCC unroll 2
  for (int half = 0; half < 2 * kLanes; half += kLanes) {
    Lanes value = LanesAt(&kKernel[5][half]);
    Lanes derivative = {};
#pragma GCC unroll 5
    for (int p = 4; p >= 0; --p) {
      derivative = derivative * u + value;
      value = value * u + LanesAt(&kKernel[p][half]);
    }
    LanesAt(kernel + half) = value;
    LanesAt(slope + half) = derivative;
  }
#pragma GCC unroll 6
  for (int j = 0; j < kSupport; ++j, frame += kFrameColumns) {
    LanesAt(frame) += kernel[j] * v0;
    LanesAt(frame + 4) += kernel[j] * v1;
    LanesAt(frame + 8) += kernel[j] * v2;
    LanesAt(frame + 12) += slope[j] * d0;
    LanesAt(frame + 16) += slope[j] * d1;
  }
}

}  // namespace

Frames FormFrames(const History& history, const SensorMap& map, double first_s,
                  int count) {
  // Room for the frames outside the range that the outermost samples touch.
  Dense padded = Zeros(count + 2 * kSupport, kFrameColumns);
  Frames frames;
  frames.valid.resize(count);
  // Below, time is counted in frames from the first.
  const double frames_per_s = kFramesPerSecond / (1 - map.skew);
  const double local_first_s =
      first_s - map.offset_s - map.skew * (first_s - map.epoch_s);
  double run_start = INFINITY;
  for (const Stretch& stretch : history) {
    const double start = (stretch.start_s - local_first_s) * frames_per_s;
    const double step = stretch.period_s * frames_per_s;
    const double size = std::ssize(stretch.values);
    if (!stretch.continues || std::isinf(run_start)) run_start = start - step;
    const double run_end = start + size * step;
    if (!(step > 0 && run_end > -kReach && start < count - 1 + kReach))
      continue;

    const int valid_end = static_cast<int>(
        std::clamp(std::floor(run_end - kNeededReach) + 1, 0.0, 1.0 * count));
    for (int j = static_cast<int>(
             std::clamp(std::ceil(run_start + kNeededReach), 0.0, 1.0 * count));
         j < valid_end; ++j) {
      frames.valid[j] = 1;
    }
    const int begin = static_cast<int>(
        std::clamp(std::ceil((-kReach - start) / step), 0.0, size));
    const int end = static_cast<int>(
        std::clamp(std::ceil((count - 1 + kReach - start) / step), 0.0, size));
    // A copy of the map, which the frames cannot alias, stays in registers.
    Vectorized([&, map] {
      double* const rows = padded.data();
      for (int i = begin; i < end; ++i) {
        const double place = start + i * step + kSupport;
        const int cell = static_cast<int>(place);
        Spread(stretch.values[i], map, place - cell, step / 120,
               rows + (cell - kReach + 1) * kFrameColumns);
      }
    });
  }
  frames.values = Zeros(count, kFrameColumns);
  AddScaled(&padded(kSupport, 0), 1, count * kFrameColumns,
            frames.values.data());
  return frames;
}

Mat3 UnpackSymmetric(const double* entries) {
  Mat3 matrix;
  matrix << entries[0], entries[3], entries[4], entries[3], entries[1],
      entries[5], entries[4], entries[5], entries[2];
  return matrix;
}

void PackSymmetric(const Mat3& matrix, double* entries) {
  const double packed[] = {matrix(0, 0), matrix(1, 1), matrix(2, 2),
                           matrix(0, 1), matrix(0, 2), matrix(1, 2)};
  std::ranges::copy(packed, entries);
}

}  // namespace rigcal
