// The public recordings, read and run as `rigcal calibrate` does.
#ifndef RIGCAL_TESTS_BENCHMARKS_PUBLIC_DATA_H_
#define RIGCAL_TESTS_BENCHMARKS_PUBLIC_DATA_H_

#include <string>
#include <utility>
#include <vector>

#include "rigcal/client/formats/recording.h"
#include "rigcal/tests/benchmarks/bench.h"

namespace rigcal::bench {

// What a command line says about one recording.
struct Source {
  std::string name;
  formats::InputOptions options;
  std::vector<std::string> rig_files;
};

// "walk" or "ground_robot", with the authors' noise and scales.
Source MagpieSource(const std::string& run);
Source BoardSource();
// "flight9" or "flight11".
Source QuadrotorSource(const std::string& flight);
std::vector<Source> RocketSources();
// The bags and logs that hold several IMUs at a usable rate.
std::vector<Source> LogSources();

// The poses in a folder's reference.json.
Estimate LoadReference(const std::string& folder);

struct Loaded {
  std::string name;
  RigConfig config;
  std::vector<formats::Slice> slices;
};

Loaded Load(const Source& source);

struct Replay {
  Estimate estimate;
  // Seconds into the recording, and the IMU that was blamed.
  std::vector<std::pair<double, std::string>> alarms;
};

// Prints the events if verbose.
Replay Calibrate(const Bench& bench, const Loaded& loaded);

}  // namespace rigcal::bench

#endif  // RIGCAL_TESTS_BENCHMARKS_PUBLIC_DATA_H_
