#include "rigcal/core/inference/lag_search.h"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>
#include <span>

#include "rigcal/core/input/thresholds.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// Offsets within this are searched first, and need less overlap.
constexpr double kNearS = 1.25;
constexpr double kNearOverlapS = 2.2;
constexpr double kFarOverlapS = 4.5;
// A match this close among the near offsets ends the search.
constexpr double kConvincingShare = 0.003;
// A second peak with this share of the best one's evidence is a rival.
constexpr double kRivalShare = 0.85;
// The window's solver converges from this far.
constexpr double kWidestStddevS = 0.015;

// Per frame: x, y, z, 1 and the squared norm, all zero if it is not valid.
struct Rate {
  std::array<double, kLanes> value = {};
  double norm2 = 0;
};

std::vector<Rate> RatesOf(const Frames& frames) {
  std::vector<Rate> rates(frames.valid.size());
  for (int j = 0; j < std::ssize(rates); ++j) {
    const Vec3 w = frames.At(j, kRateColumn);
    if (frames.valid[j]) rates[j] = {{w.x(), w.y(), w.z(), 1}, w.squaredNorm()};
  }
  return rates;
}

struct Range {
  int begin = 0;
  int end = 0;
};

Range ValidRange(const std::vector<Rate>& rates) {
  Range range{0, static_cast<int>(rates.size())};
  while (range.begin < range.end && rates[range.begin].value[3] == 0)
    ++range.begin;
  while (range.begin < range.end && rates[range.end - 1].value[3] == 0)
    --range.end;
  return range;
}

struct Match {
  double unexplained = NAN;
  double overlap_s = 0;
};

// Compares b[j] with a[j + shift], for j in the range.
Match Compare(const std::vector<Rate>& a, const std::vector<Rate>& b, int shift,
              Range range) {
  constexpr int kStep = 2;
  const double least_overlap_s =
      std::abs(shift) * kFrameSpacingS > kNearS ? kFarOverlapS : kNearOverlapS;
  if ((range.end - range.begin + 1) * kFrameSpacingS < least_overlap_s)
    return {};
  Eigen::Matrix<double, 4, 4, Eigen::RowMajor> sums = decltype(sums)::Zero();
  double a2 = 0, b2 = 0;
  Vectorized([&] {
    Lanes rows[kLanes] = {};

    // The same frames of `b` for every shift, so that the curve is smooth.
    for (int j = (range.begin + 1) / kStep * kStep; j < range.end; j += kStep) {
      const Rate& x = a[j + shift];
#pragma GCC unroll 4
      for (int i = 0; i < kLanes; ++i)
        rows[i] += x.value[i] * *LanesAt(b[j].value.data());
      a2 += x.norm2 * b[j].value[3];
      b2 += b[j].norm2 * x.value[3];
    }
    for (int i = 0; i < kLanes; ++i) *LanesAt(&sums(i, 0)) = rows[i];
  });
  const double count = sums(3, 3);
  const double overlap_s = count * kStep * kFrameSpacingS;
  if (overlap_s < least_overlap_s) return {};
  const Vec3 sum_a = sums.block<3, 1>(0, 3), sum_b = sums.block<1, 3>(3, 0);
  const double power =
      (a2 - sum_a.squaredNorm() / count) * (b2 - sum_b.squaredNorm() / count);
  if (!(power > 0)) return {1, overlap_s};
  const Mat3 cross =
      (sums.topLeftCorner<3, 3>() - sum_a * sum_b.transpose() / count) /
      std::sqrt(power);
  Eigen::SelfAdjointEigenSolver<Mat3> solver;
  solver.computeDirect(cross.transpose() * cross, Eigen::EigenvaluesOnly);
  return {1 - Square(solver.eigenvalues().cwiseMax(0).cwiseSqrt().sum()),
          overlap_s};
}

struct Peak {
  Lag lag;
  double evidence = 0;
};

// Best first.
std::vector<Peak> FindPeaks(const std::vector<Rate>& a,
                            const std::vector<Rate>& b, double reach_s) {
  const int reach = static_cast<int>(reach_s * kFramesPerSecond);
  const Range in_a = ValidRange(a), in_b = ValidRange(b);
  std::vector<Match> matches;
  for (int shift = -reach; shift <= reach; ++shift)
    matches.push_back(Compare(a, b, shift,
                              {std::max(in_b.begin, in_a.begin - shift),
                               std::min(in_b.end, in_a.end - shift)}));
  std::vector<Peak> peaks;
  for (int i = 1; i < 2 * reach; ++i) {
    const double before = matches[i - 1].unexplained,
                 at = matches[i].unexplained,
                 after = matches[i + 1].unexplained;
    if (!(at < before && at <= after)) continue;
    const double curvature = (before + after) / 2 - at;
    const double beside = (before - after) / (4 * curvature);
    // A parabola's minimum is only this good.
    const double unexplained =
        std::max(at - curvature * Square(beside), 0.0) + 1e-4;
    const double stddev_s =
        kFrameSpacingS *
        std::sqrt(unexplained /
                  (curvature * kIndependentPerSecond * matches[i].overlap_s));
    peaks.push_back({{(i - reach + beside) * kFrameSpacingS, unexplained,
                      stddev_s < kWidestStddevS},
                     -matches[i].overlap_s * std::log(unexplained)});
  }
  std::ranges::sort(peaks, std::greater(), &Peak::evidence);
  return peaks;
}

}  // namespace

Frames Smoothed(const Frames& frames) {
  constexpr std::array kTaps = {1.0, 6.0, 15.0, 20.0, 15.0, 6.0, 1.0};
  const int count = frames.values.rows();
  Frames smooth{Zeros(count, kFrameColumns), std::vector<uint8_t>(count)};
  for (int first = 0; first + std::ssize(kTaps) <= count; ++first) {
    const auto valid = std::span(frames.valid).subspan(first, kTaps.size());
    if (std::ranges::find(valid, 0) != valid.end()) continue;
    const int centre = first + static_cast<int>(kTaps.size() / 2);
    smooth.valid[centre] = 1;
    for (int i = 0; i < std::ssize(kTaps); ++i) {
      smooth.values.block<1, kFrameColumns>(centre, 0) +=
          kTaps[i] / 64 * frames.values.block<1, kFrameColumns>(first + i, 0);
    }
  }
  return smooth;
}

std::optional<Lag> FindLag(const Frames& reference, const Frames& other) {
  const std::vector<Rate> a = RatesOf(reference), b = RatesOf(other);
  std::vector<Peak> peaks = FindPeaks(a, b, kNearS);
  if (peaks.empty() || peaks[0].lag.unexplained > kConvincingShare)
    peaks = FindPeaks(a, b, kLongestBlindJumpS + 0.1);
  if (peaks.empty()) return std::nullopt;
  const double rivalry = kRivalShare * peaks[0].evidence;
  std::erase_if(peaks, [&](const Peak& peak) {
    return peak.evidence < std::min(rivalry, peaks[0].evidence);
  });
  if (peaks.size() == 1) return peaks[0].lag;
  // Periodic motion matches at every period. Then only the stamps can decide.
  for (const Peak& peak : peaks) {
    if (std::abs(peak.lag.shift_s) < kWidestStddevS) return peak.lag;
  }
  return Lag{.unexplained = peaks[0].lag.unexplained};
}

}  // namespace rigcal
