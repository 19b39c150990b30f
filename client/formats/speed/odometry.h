// From --odometry FILE to its speeds, by what the file or folder holds.
#ifndef RIGCAL_CLIENT_FORMATS_SPEED_ODOMETRY_H_
#define RIGCAL_CLIENT_FORMATS_SPEED_ODOMETRY_H_

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/input_options.h"
#include "rigcal/client/formats/logs/spool.h"

namespace rigcal::formats {

struct Odometry {
  // Flags may address the file by this.
  std::string name;
  // For messages: the file, with the topic if it is a bag.
  std::string origin;
  // Not empty. See speed_sample.h.
  std::shared_ptr<const Channel> speeds;
};

// Reads all of `options.odometry`. If one of `options.topics` names its speed,
// that is taken out of them, which leaves the IMUs'.
absl::StatusOr<Odometry> ReadOdometry(InputOptions& options);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_SPEED_ODOMETRY_H_
