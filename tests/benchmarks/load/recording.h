// What the load generator's rigs send, made before the clock starts.
#ifndef RIGCAL_TESTS_BENCHMARKS_LOAD_RECORDING_H_
#define RIGCAL_TESTS_BENCHMARKS_LOAD_RECORDING_H_

#include <cstdint>
#include <string>
#include <vector>

#include "rigcal/v1/rig.pb.h"

namespace rigcal::load {

// How often the client library sends.
inline constexpr double kBatchS = 0.25;

struct Recording {
  v1::RigConfig config;
  // Serialized UploadRequests with the batches 1, 2, ...
  std::vector<std::string> requests;
  // Of each batch and all before it.
  std::vector<uint64_t> samples_so_far;
  // For the estimates 1, 2, ...: the index of the batch that completes it.
  std::vector<size_t> completing_batch;
};

// Four hand-held IMUs at 100 Hz.
Recording Record(uint64_t seed, double duration_s);

}  // namespace rigcal::load

#endif  // RIGCAL_TESTS_BENCHMARKS_LOAD_RECORDING_H_
