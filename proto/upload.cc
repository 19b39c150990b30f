#include "rigcal/proto/upload.h"

#include <google/protobuf/stubs/common.h>

#include <algorithm>
#include <string>

#include "absl/strings/str_format.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal {
namespace {

constexpr uint64_t kNsPerS = 1'000'000'000;
// A longer interval is a gap or a clock step, which costs no work in proportion
// to its length.
constexpr uint64_t kMaxCountedIntervalNs = 5 * kNsPerS;

// C0 and C1 controls and DEL, in valid UTF-8.
bool HasControlCharacter(std::string_view text) {
  unsigned char previous = 0;
  for (const unsigned char byte : text) {
    if (byte < 0x20 || byte == 0x7f || (previous == 0xc2 && byte < 0xa0)) {
      return true;
    }
    previous = byte;
  }
  return false;
}

absl::Status CheckShape(const v1::ImuSamples& packed, int entry,
                        int imu_count) {
  if (packed.imu_index() >= static_cast<uint32_t>(imu_count)) {
    return absl::InvalidArgumentError(absl::StrFormat(
        "batch.imus[%d].imu_index is %d, but the upload's IMUs are 0 to %d",
        entry, packed.imu_index(), imu_count - 1));
  }
  const int stamps = packed.stamps_ns_size();
  for (const auto& [field, size] :
       {std::pair("gyro_rad_s", packed.gyro_rad_s_size()),
        std::pair("accel_m_s2", packed.accel_m_s2_size())}) {
    if (size != 3 * stamps) {
      return absl::InvalidArgumentError(absl::StrFormat(
          "batch.imus[%d].%s has %d numbers, expected 3 for each of %d stamps",
          entry, field, size, stamps));
    }
  }
  return absl::OkStatus();
}

absl::Status CheckSpeeds(const v1::SpeedSamples& speeds, int imu_samples) {
  const int stamps = speeds.stamps_ns_size();
  if (speeds.speed_m_s_size() != stamps) {
    return absl::InvalidArgumentError(
        absl::StrFormat("batch.speeds.speed_m_s has %d numbers, expected 1 for "
                        "each of %d stamps",
                        speeds.speed_m_s_size(), stamps));
  }
  if (stamps > kMaxBatchSamples - imu_samples) {
    return absl::InvalidArgumentError(
        absl::StrFormat("batch.speeds and batch.imus together hold more than "
                        "%d samples: send smaller batches",
                        kMaxBatchSamples));
  }
  return absl::OkStatus();
}

// How much time one IMU's stamps cover. Time that is covered again after a
// stamp out of order counts again, since a clock may have stepped back.
class Span {
 public:
  void Add(int64_t stamp_ns) {
    if (started_ && stamp_ns > last_ns_) {
      total_ns_ += std::min(
          static_cast<uint64_t>(stamp_ns) - static_cast<uint64_t>(last_ns_),
          kMaxCountedIntervalNs);
    }
    started_ = true;
    last_ns_ = stamp_ns;
  }
  uint64_t total_ns() const { return total_ns_; }

 private:
  bool started_ = false;
  int64_t last_ns_ = 0;
  uint64_t total_ns_ = 0;
};

}  // namespace

absl::Status ValidateId(std::string_view id, std::string_view field) {
  const std::string name(field);
  if (id.empty() || id.size() > kMaxRigIdBytes) {
    return absl::InvalidArgumentError(absl::StrFormat(
        "%s has %d bytes, expected 1 to %d", name, id.size(), kMaxRigIdBytes));
  }
  if (!google::protobuf::internal::IsStructurallyValidUTF8(
          id.data(), static_cast<int>(id.size())) ||
      HasControlCharacter(id)) {
    return absl::InvalidArgumentError(
        name + " must be UTF-8 text without control characters");
  }
  return absl::OkStatus();
}

void AddSamples(int imu, std::span<const ImuSample> samples, v1::Batch* batch) {
  const auto index = static_cast<uint32_t>(imu);
  if (batch->imus().empty() || batch->imus().rbegin()->imu_index() != index) {
    batch->add_imus()->set_imu_index(index);
  }
  v1::ImuSamples& packed = *batch->mutable_imus()->rbegin();
  const int count = packed.stamps_ns_size() + static_cast<int>(samples.size());
  packed.mutable_stamps_ns()->Reserve(count);
  packed.mutable_gyro_rad_s()->Reserve(3 * count);
  packed.mutable_accel_m_s2()->Reserve(3 * count);
  for (const auto& [stamp_ns, gyro, accel] : samples) {
    packed.add_stamps_ns(stamp_ns);
    for (const double v : {gyro.x, gyro.y, gyro.z}) packed.add_gyro_rad_s(v);
    for (const double v : {accel.x, accel.y, accel.z}) packed.add_accel_m_s2(v);
  }
}

void AddSpeeds(std::span<const SpeedSample> speeds, v1::Batch* batch) {
  for (const auto& [stamp_ns, speed_m_s] : speeds) {
    batch->mutable_speeds()->add_stamps_ns(stamp_ns);
    batch->mutable_speeds()->add_speed_m_s(speed_m_s);
  }
}

absl::Status ValidateBatch(const v1::Batch& batch, int imu_count) {
  if (!batch.trip_id().empty()) {
    absl::Status valid = ValidateId(batch.trip_id(), "batch.trip_id");
    if (!valid.ok()) return valid;
  }
  std::vector<Span> spans(imu_count);
  int samples = 0;
  for (int entry = 0; entry < batch.imus_size(); ++entry) {
    const v1::ImuSamples& packed = batch.imus(entry);
    if (absl::Status shape = CheckShape(packed, entry, imu_count);
        !shape.ok()) {
      return shape;
    }
    samples += std::max(packed.stamps_ns_size(), 1);
    if (samples > kMaxBatchSamples) {
      return absl::InvalidArgumentError(absl::StrFormat(
          "batch.imus holds more than %d samples: send smaller batches",
          kMaxBatchSamples));
    }
    Span& span = spans[packed.imu_index()];
    for (const int64_t stamp_ns : packed.stamps_ns()) span.Add(stamp_ns);
    if (span.total_ns() > kMaxBatchSpanS * kNsPerS) {
      return absl::InvalidArgumentError(absl::StrFormat(
          "batch.imus[%d].stamps_ns covers more than %d s: send shorter "
          "batches, and check that stamps are in nanoseconds",
          entry, kMaxBatchSpanS));
    }
  }
  return CheckSpeeds(batch.speeds(), samples);
}

void Unpack(const v1::ImuSamples& packed, std::vector<ImuSample>* samples) {
  samples->resize(packed.stamps_ns_size());
  const int64_t* stamp_ns = packed.stamps_ns().data();
  const double* gyro = packed.gyro_rad_s().data();
  const double* accel = packed.accel_m_s2().data();
  for (ImuSample& sample : *samples) {
    sample = {*stamp_ns++,
              {gyro[0], gyro[1], gyro[2]},
              {accel[0], accel[1], accel[2]}};
    gyro += 3;
    accel += 3;
  }
}

std::vector<SpeedSample> SpeedsOf(const v1::Batch& batch) {
  const v1::SpeedSamples& packed = batch.speeds();
  std::vector<SpeedSample> speeds(packed.stamps_ns_size());
  for (int i = 0; i < packed.stamps_ns_size(); ++i) {
    speeds[i] = {packed.stamps_ns(i), packed.speed_m_s(i)};
  }
  return speeds;
}

}  // namespace rigcal
