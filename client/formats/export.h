// An estimate in other tools' formats, as docs/export.md describes them.
#ifndef RIGCAL_CLIENT_FORMATS_EXPORT_H_
#define RIGCAL_CLIENT_FORMATS_EXPORT_H_

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/input_options.h"
#include "rigcal/core/estimate.h"

namespace rigcal::formats {

// --format kalibr|urdf|ros2|ardupilot
enum class ExportFormat { kKalibr, kUrdf, kRos2, kArduPilot };

struct ExportOptions {
  ExportFormat format = ExportFormat::kKalibr;
  // Names the URDF's robot.
  std::string rig_id;
  // --base-position X,Y,Z: metres forward, right and down from the vehicle's
  // origin to the base IMU. ArduPilot's parameters need it, unless the rig
  // has a vehicle.
  std::optional<Vector3> base_position_m;
  // Told what is unobserved, and of a state other than CALIBRATED.
  WarningSink warn;
};

// The file's text. FAILED_PRECONDITION while nothing has been estimated;
// INVALID_ARGUMENT if an option that the format needs is missing.
absl::StatusOr<std::string> Export(const Estimate& estimate,
                                   const ExportOptions& options);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_EXPORT_H_
