// The form of RigWrite::batches: a series of UploadRequests, each after its
// length. They count IMUs in the order of the checkpoint's config.
#ifndef RIGCAL_SERVER_RIGS_BATCH_LOG_H_
#define RIGCAL_SERVER_RIGS_BATCH_LOG_H_

#include <functional>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::server {

void AppendRequest(std::string_view request_bytes, std::string& batches);

// Hands over each batch with the bytes of its request. DATA_LOSS at the first
// that is not valid for so many IMUs.
absl::Status ForEachRequest(
    std::string_view batches, int imu_count,
    const std::function<void(const v1::Batch&, std::string_view)>& take);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_BATCH_LOG_H_
