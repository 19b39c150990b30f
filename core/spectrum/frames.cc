#include "rigcal/core/spectrum/frames.h"

#include <algorithm>
#include <cmath>
#include <optional>

#include "rigcal/core/math/prefetch.h"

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

// One sensor's sums for a frame. Both have the value and its derivative, and
// the gyro's products fill the lanes that are left.
constexpr int WidthOf(bool gyro) { return (gyro ? 4 : 2) * kLanes; }

// Adds one value to the kSupport frames from `frame` on.
template <bool kGyro>
inline void Spread(const Vec3& v, double u, double weight, double* frame) {
  const Lanes v0 = Lanes{v.x(), v.y(), v.z(), v.x() * v.x()} * weight;
  const Lanes v1 =
      Lanes{v.y(), v.z(), v.x(), v.x()} * Lanes{v0[1], v0[2], v0[1], v0[2]};
  const Lanes v2 = v0 * v.y();
  const Lanes d0 = v0 * -kFramesPerSecond;

  double kernel[2 * kLanes], slope[2 * kLanes];
#pragma GCC unroll 2
  for (int half = 0; half < 2 * kLanes; half += kLanes) {
    Lanes value = *LanesAt(&kKernel[5][half]);
    Lanes derivative = {};
#pragma GCC unroll 5
    for (int p = 4; p >= 0; --p) {
      derivative = derivative * u + value;
      value = value * u + *LanesAt(&kKernel[p][half]);
    }
    *LanesAt(kernel + half) = value;
    *LanesAt(slope + half) = derivative;
  }
#pragma GCC unroll 6
  for (int j = 0; j < kSupport; ++j, frame += WidthOf(kGyro)) {
    *LanesAt(frame) += kernel[j] * v0;
    *LanesAt(frame + kLanes) += slope[j] * d0;
    if (!kGyro) continue;
    *LanesAt(frame + 2 * kLanes) += kernel[j] * v1;
    *LanesAt(frame + 3 * kLanes) += kernel[j] * v2;
  }
}

// Fills one sensor's columns, and marks the frames that it lacks.
template <bool kGyro>
void AddSensor(const History& raw, const SensorMap& map, double first_s,
               Frames& frames) {
  const int count = frames.values.rows();
  const Unfilter& unfilter = kGyro ? map.gyro_unfilter : map.accel_unfilter;
  const double local_first_s =
      first_s - map.offset_s - map.skew * (first_s - map.epoch_s) -
      unfilter.lead_s() - (kGyro ? 0 : map.accel_offset_s);
  std::optional<History> undone;
  if (!unfilter.none()) {
    undone = unfilter.Apply(raw, kGyro ? 0 : 3, local_first_s,
                            local_first_s + count * kFrameSpacingS);
  }
  // Room for the frames outside the range that the outermost samples touch.
  Dense sums = Zeros(count + 2 * kSupport, WidthOf(kGyro));
  std::vector<uint8_t> valid(count);
  // Below, time is counted in frames from the first.
  const double frames_per_s = kFramesPerSecond / (1 - map.skew);
  double run_start = INFINITY;
  for (const Stretch& stretch : undone ? *undone : raw) {
    const double start = (stretch.start_s - local_first_s) * frames_per_s;
    const double step = stretch.period_s * frames_per_s;
    const double size = std::ssize(stretch.values);
    if (!stretch.continues || std::isinf(run_start)) run_start = start - step;
    const double run_end = start + size * step;
    if (!(step > 0 && run_end > -kReach && start < count - 1 + kReach))
      continue;

    const auto within = [](double index, double end) {
      return static_cast<int>(std::clamp(index, 0.0, end));
    };
    const int valid_end = within(std::floor(run_end - kNeededReach) + 1, count);
    for (int j = within(std::ceil(run_start + kNeededReach), count);
         j < valid_end; ++j)
      valid[j] = 1;
    const int begin = within(std::ceil((-kReach - start) / step), size);
    const int end =
        within(std::ceil((count - 1 + kReach - start) / step), size);
    Prefetch(stretch.values.data() + begin, std::max(end - begin, 0));
    // Copies, which the sums cannot alias, stay in registers.
    Vectorized([&, matrix = kGyro ? map.gyro : map.accel,
                bias = kGyro ? map.gyro_bias : map.accel_bias] {
      double* const rows = sums.data();
      for (int i = begin; i < end; ++i) {
        const Reading& reading = stretch.values[i];
        const double place = start + i * step + kSupport;
        const int cell = static_cast<int>(place);
        Spread<kGyro>(
            matrix * ((kGyro ? GyroOf(reading) : AccelOf(reading)) - bias),
            place - cell, step / 120,
            rows + (cell - kReach + 1) * WidthOf(kGyro));
      }
    });
  }
  for (int j = 0; j < count; ++j) {
    frames.valid[j] &= valid[j];
    const double* const sum = &sums(j + kSupport, 0);
    double* const frame = &frames.values(j, 0);
    std::copy_n(sum, 3, frame + (kGyro ? kRateColumn : kForceColumn));
    std::copy_n(sum + kLanes, 3,
                frame + (kGyro ? kAngularAccelColumn : kJerkColumn));
    if (!kGyro) continue;
    frame[kRateSquareColumn] = sum[3];
    std::copy_n(sum + 2 * kLanes, 4, frame + kRateSquareColumn + 1);
    frame[kRateSquareColumn + 5] = sum[3 * kLanes + 2];
  }
}

}  // namespace

Frames FormFrames(const History& history, const SensorMap& map, double first_s,
                  int count) {
  Frames frames{Zeros(count, kFrameColumns), std::vector<uint8_t>(count, 1)};
  AddSensor<true>(history, map, first_s, frames);
  AddSensor<false>(history, map, first_s, frames);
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
