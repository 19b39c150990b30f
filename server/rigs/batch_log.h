// The form of RigWrite::batches. They count IMUs in the order of the
// checkpoint's config.
//
// Each is a message after its length, which is four bytes in little endian.
// With the top bit of the length set, it is a Batch without its stamps. Those
// follow in order, as zigzag varints of their second differences, which start
// from zero for each ImuSamples. Without that bit it is an UploadRequest, as
// in version 1 of the tables.
#ifndef RIGCAL_SERVER_RIGS_BATCH_LOG_H_
#define RIGCAL_SERVER_RIGS_BATCH_LOG_H_

#include <functional>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::server {

// The batch is valid.
void AppendBatch(v1::Batch batch, std::string& batches);

// DATA_LOSS at the first that is not valid for so many IMUs.
absl::Status ForEachBatch(std::string_view batches, int imu_count,
                          const std::function<void(v1::Batch)>& take);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_BATCH_LOG_H_
