// The part on cliffs: where a recording starts must hardly matter.
#include <algorithm>
#include <cstdio>
#include <numeric>

#include "rigcal/core/math/rotation.h"
#include "rigcal/tests/benchmarks/public_data.h"
#include "rigcal/tests/benchmarks/whole_board_run.h"

namespace rigcal::bench {
namespace {

// Spread evenly over the first second.
constexpr int kStarts = 10;
constexpr double kLimitSigmas = 1.5;

double StartS(int start) { return static_cast<double>(start) / kStarts; }

// Axis by axis.
Vec3 Median(std::vector<Vec3> values) {
  Vec3 median;
  for (int axis = 0; axis < 3; ++axis) {
    std::ranges::sort(values, {}, [&](const Vec3& v) { return v[axis]; });
    median[axis] = std::midpoint(values[(values.size() - 1) / 2][axis],
                                 values[values.size() / 2][axis]);
  }
  return median;
}

// Of the rotation vectors from the most central one, which no stray can be.
Mat3 Median(const std::vector<Mat3>& rotations) {
  const Mat3 central = std::ranges::min(rotations, {}, [&](const Mat3& from) {
    double sum = 0;
    for (const Mat3& to : rotations) sum += Log(to * from.transpose()).norm();
    return sum;
  });
  std::vector<Vec3> turns;
  turns.reserve(rotations.size());
  for (const Mat3& to : rotations) {
    turns.push_back(Log(to * central.transpose()));
  }
  return Exp(Median(turns)) * central;
}

Estimate MedianGeometry(const std::vector<Estimate>& results) {
  Estimate median;
  for (size_t n = 0; n < results[0].imus.size(); ++n) {
    std::vector<Vec3> positions;
    std::vector<Mat3> orientations, misalignments;
    for (const Estimate& result : results) {
      positions.push_back(ToEigen(result.imus[n].position_m));
      orientations.push_back(ToEigen(result.imus[n].orientation));
      misalignments.push_back(ToEigen(result.imus[n].gyro_misalignment));
    }
    ImuEstimate& imu = median.imus.emplace_back();
    imu.position_m = ToVector3(Median(positions));
    imu.orientation = ToQuaternion(Median(orientations));
    imu.gyro_misalignment = ToQuaternion(Median(misalignments));
  }
  return median;
}

// The largest distance of an observed axis from the median, in its own
// standard deviations.
double WorstSigmas(const Bench& bench, const std::vector<Estimate>& results) {
  const Estimate median = MedianGeometry(results);
  sim::AxisError worst;
  int worst_start = 0;
  for (int start = 0; start < kStarts; ++start) {
    sim::Score score = sim::ScoreEstimate(results[start], median);
    std::erase_if(score.axes, [](const sim::AxisError& axis) {
      return axis.quantity == sim::Quantity::kTimeOffset;
    });
    for (const sim::AxisError& axis : score.axes) {
      if (axis.unobserved || axis.Sigmas() <= worst.Sigmas()) continue;
      worst = axis;
      worst_start = start;
    }
    if (!bench.options().verbose) continue;
    std::printf("from %.1f s, less the median: %s", StartS(start),
                sim::Describe(results[start], score).c_str());
  }
  if (bench.options().verbose && worst.Sigmas() > 0) {
    std::printf("worst: %s's %s, from %.1f s\n",
                results[0].imus[worst.imu].imu_id.c_str(),
                AxisName(worst).c_str(), StartS(worst_start));
  }
  return worst.Sigmas();
}

void CheckStarts(Bench& bench, Source source) {
  std::vector<Estimate> results;
  size_t alarms = 0;
  for (int start = 0; start < kStarts; ++start) {
    if (bench.options().verbose) {
      std::printf("%s from %.1f s\n", source.name.c_str(), StartS(start));
    }
    source.options.start_s = StartS(start);
    const Replay replay = Calibrate(bench, Load(source));
    results.push_back(replay.estimate);
    alarms += replay.alarms.size();
  }
  bench.AtMost(source.name + ": worst axis from the median, sd",
               WorstSigmas(bench, results), kLimitSigmas);
  bench.AtMost(source.name + ": alarms", alarms, 0);
}

std::vector<Source> AllSources() {
  std::vector<Source> sources;
  for (const std::string run : {"walk", "ground_robot"}) {
    const Source source = MagpieSource(run);
    sources.push_back(
        {run + " with rig file", source.options, source.rig_files});
    sources.push_back({run + " without rig file", source.options, {}});
  }
  for (const std::vector<Source>& more :
       {{BoardSource(), QuadrotorSource("flight9"),
         QuadrotorSource("flight11")},
        RocketSources(),
        LogSources()}) {
    sources.insert(sources.end(), more.begin(), more.end());
  }
  return sources;
}

}  // namespace

void Cliffs(Bench& bench) {
  for (const Source& source : AllSources()) {
    if (bench.Wants(source.name)) CheckStarts(bench, source);
  }
  if (bench.Wants(WholeBoardRun::kName)) {
    CheckStarts(bench, WholeBoardRun().source());
  }
}

}  // namespace rigcal::bench
