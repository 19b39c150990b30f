#ifndef RIGCAL_CLIENT_FORMATS_LOGS_DB3_SALVAGE_H_
#define RIGCAL_CLIENT_FORMATS_LOGS_DB3_SALVAGE_H_

#include <cstdint>

#include "rigcal/client/formats/io/file.h"
#include "rigcal/client/formats/logs/ros_imus.h"

namespace rigcal::formats {

// Adds the messages with ids above `last_id` from a ROS 2 database whose tree
// SQLite cannot follow. The pages that hold the rows outlive a power loss, even
// where those that point to them were never written.
void SalvageMessages(const File& file, int64_t last_id, RosImus& imus);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_LOGS_DB3_SALVAGE_H_
