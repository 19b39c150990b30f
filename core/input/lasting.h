// What lasts of one IMU's way from its queue to its checks, when the working
// state is started afresh. Each stage fills its part in Keep(), and goes on
// from it in Resume().
#ifndef RIGCAL_CORE_INPUT_LASTING_H_
#define RIGCAL_CORE_INPUT_LASTING_H_

#include <cstdint>
#include <vector>

#include "rigcal/core/input/input_monitor.h"

namespace rigcal {

struct LastingInput {
  // Where the timeline has put the IMU's clock.
  bool placed = false;
  bool foreign_epoch = false;
  bool passed_over = false;
  int64_t origin_ns = 0;
  double last_s = 0;

  // The newest sample that the intake has accepted, or none.
  std::vector<QueuedSample> last;
  double interval_s = 0;
  double interval_spread_s = 0;
  Ledger ledger;
  // All that a state without a ledger knew of the samples that it had seen.
  std::vector<uint32_t> fingerprints;
  bool new_log = false;
  Intake::Declared declared = Intake::Declared::kNothing;
  SampleTally tally;

  // Samples that were acknowledged and have yet to be solved, oldest first:
  // those of the second being gathered, the queue, and those that wait for
  // others to confirm their stamps, or to show whether they are new.
  Delivery staged;
  std::vector<QueuedSample> queued;
  std::vector<QueuedSample> held;
  std::vector<QueuedSample> unsifted;

  TrackCounts counts;
  DropCounts drops;
  uint64_t clock_steps = 0;

  // What standing findings rest on, where one second would not show it again.
  InputMonitor::Recent samples, gaps, clipped, dropped, steps;
  double last_step_s = 0;
  bool jittery = false;
  GravityVerdict gravity;
  int stuck_channel = -1;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_LASTING_H_
