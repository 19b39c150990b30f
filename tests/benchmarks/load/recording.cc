#include "rigcal/tests/benchmarks/load/recording.h"

#include "rigcal/core/calibrator.h"
#include "rigcal/core/simulation/rigs.h"
#include "rigcal/core/simulation/simulator.h"
#include "rigcal/proto/convert.h"
#include "rigcal/proto/upload.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::load {

Recording Record(uint64_t seed, double duration_s) {
  auto simulator = simulation::Simulator::Create(
                       simulation::HandHeldScenario(seed, duration_s))
                       .value();
  // It is deterministic, so it tells when the server's will yield.
  Calibrator calibrator = Calibrator::Create(simulator.Config()).value();
  Recording recording;
  recording.config = ToProto(simulator.Config());
  uint64_t samples = 0;
  for (size_t index = 0; !simulator.done(); ++index) {
    v1::UploadRequest request;
    request.mutable_batch()->set_number(index + 1);
    const simulation::Slice& slice = simulator.Next(kBatchS);
    for (int imu = 0; imu < std::ssize(slice); ++imu) {
      AddSamples(imu, slice[imu], request.mutable_batch());
      calibrator.AddSamples(imu, slice[imu]).IgnoreError();
      samples += slice[imu].size();
    }
    recording.requests.push_back(request.SerializeAsString());
    recording.samples_so_far.push_back(samples);
    recording.completing_batch.insert(recording.completing_batch.end(),
                                      calibrator.Process().size(), index);
  }
  return recording;
}

}  // namespace rigcal::load
