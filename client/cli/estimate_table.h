// Estimates and events as people read them: millimetres, degrees, one standard
// deviation, and what to do next.
#ifndef RIGCAL_CLIENT_CLI_ESTIMATE_TABLE_H_
#define RIGCAL_CLIENT_CLI_ESTIMATE_TABLE_H_

#include <string>
#include <string_view>

#include "rigcal/client/records.h"
#include "rigcal/core/estimate.h"

namespace rigcal::cli {

struct TableOptions {
  // Empty for an estimate that no server holds.
  std::string rig_id;
  // The flags that name the rig in a suggested command. Empty for an estimate
  // that neither a server nor a file holds.
  std::string rig_flags;
  bool color = false;
};

// The whole estimate, in several tables.
std::string EstimateTable(const Estimate& estimate,
                          const TableOptions& options);

// One line: the state, the largest uncertainties and the findings' codes. Both
// kinds of line begin with `rig_id` unless that is empty.
std::string EstimateLine(const Estimate& estimate, std::string_view rig_id,
                         bool color);
std::string EventLine(const client::RigEvent& event, std::string_view rig_id);
// "FINDING_RAISED CLIPPING imu2: ...", not yet printable.
std::string EventText(const client::RigEvent& event);

// The largest standard deviation of any position or orientation, with its
// unit, or why there is none. For a lone IMU they are of the axes that its
// drive has shown, and of its pitch and yaw in the vehicle.
std::string WorstPosition(const Estimate& estimate);
std::string WorstOrientation(const Estimate& estimate);
// "MOUNT_MOVED(imu2) NEEDS_MOTION", and then "suspected(imu1)" for a drift.
std::string FindingCodes(const Estimate& estimate);

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_ESTIMATE_TABLE_H_
