// The stages behind a Calibrator, and the order in which a second passes them.
// Data move one way: input, inference, health.
#ifndef RIGCAL_CORE_PIPELINE_PIPELINE_H_
#define RIGCAL_CORE_PIPELINE_PIPELINE_H_

#include <optional>
#include <vector>

#include "rigcal/core/health/acceptance.h"
#include "rigcal/core/inference/estimator.h"
#include "rigcal/core/input/timeline.h"
#include "rigcal/core/vehicle/tracker.h"

namespace rigcal {

struct Pipeline {
  Pipeline() = default;
  explicit Pipeline(RigConfig rig);

  // Completes the next second if the queued samples allow: see Timeline.
  bool Advance(bool flush) { return timeline.Advance(CutsS(), flush); }
  // Works through the second just completed. Empty if it had no samples.
  std::optional<Update> Step();

  // Says how many samples have been ignored as seen or older since it last did.
  std::optional<Update> TellIgnored();

  absl::StatusOr<Update> Accept();
  Update Reset();
  Update Relearn(RigConfig rig);

  size_t memory_bytes() const;

  RigConfig config;
  Timeline timeline;
  std::vector<Track> tracks;
  std::vector<InputMonitor> inputs;
  Estimator estimator;
  // Present if the rig has a vehicle.
  std::optional<vehicle::Tracker> tracker;
  Acceptance acceptance;
  Estimate estimate;
  // The sum of the IMUs' counts when TellIgnored() last did.
  DropCounts told;

 private:
  void BeginTrip();
  bool SharesStamps() const;
  std::vector<double> CutsS() const;
  std::vector<ImuCondition> Screen(bool& any_samples);
  bool Misled() const;
  void NoteClocks(const News& news);
  Update Publish(Estimate next, Decision decision);
  void StartAfresh();
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_PIPELINE_PIPELINE_H_
