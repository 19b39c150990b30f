// What both ends of an upload agree on: limits, names and packed samples.
#ifndef RIGCAL_PROTO_UPLOAD_H_
#define RIGCAL_PROTO_UPLOAD_H_

#include <chrono>
#include <span>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "rigcal/core/sample.h"

namespace rigcal {

namespace v1 {
class Batch;
class ImuSamples;
}  // namespace v1

// gRPC's default, so that no client needs a setting. It holds both ways.
inline constexpr int kMaxMessageBytes = 4 << 20;
inline constexpr int kMaxRigIdBytes = 128;
// These two bound the work, and the estimates, that one batch can ask for. A
// speed counts as a sample.
inline constexpr int kMaxBatchSamples = 32768;
inline constexpr int kMaxBatchSpanS = 120;
// Well above the 8 kHz of the fastest IMUs, and well below what stamps in the
// wrong unit look like.
inline constexpr int kMaxSampleRateHz = 16000;

// Well inside the idle timeouts of proxies.
inline constexpr std::chrono::seconds kHeartbeatInterval{5};
// A client gives a stream up after this long without a response.
inline constexpr std::chrono::seconds kResponseTimeout{20};

// The rule for rig, upload and trip ids. An error begins with `field`.
absl::Status ValidateId(std::string_view id, std::string_view field = "rig_id");

// Appends to the batch's last entry if that is this IMU's, or adds an entry.
void AddSamples(int imu, std::span<const ImuSample> samples, v1::Batch* batch);
// Appends to the batch's speeds, which stay unset while there are none.
void AddSpeeds(std::span<const SpeedSample> speeds, v1::Batch* batch);

// INVALID_ARGUMENT, naming the field, for a batch that is malformed or too big.
absl::Status ValidateBatch(const v1::Batch& batch, int imu_count);

// Replaces `samples` with those of an entry of a valid batch.
void Unpack(const v1::ImuSamples& packed, std::vector<ImuSample>* samples);
// The speeds of a valid batch.
std::vector<SpeedSample> SpeedsOf(const v1::Batch& batch);

}  // namespace rigcal

#endif  // RIGCAL_PROTO_UPLOAD_H_
