#include "rigcal/server/rigs/rig_state.h"

#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/util/message_differencer.h>

#include <algorithm>
#include <utility>

#include "absl/strings/str_join.h"
#include "rigcal/proto/convert.h"
#include "rigcal/proto/upload.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

using google::protobuf::io::CodedInputStream;
using google::protobuf::io::CodedOutputStream;

// A checkpoint is as large as some ten seconds of batches, and a minute of them
// is replayed in tens of milliseconds.
constexpr uint64_t kEstimatesPerCheckpoint = 60;
// These bound the log of a rig that is very fast, or yields no estimates.
constexpr size_t kMaxLogBytes = 16 << 20;
constexpr size_t kMaxLogRecords = 300;

// RigWrite::batches is a series of UploadRequests, each after its length.
constexpr size_t kLengthBytes = 4;

void AppendRequest(std::string_view request_bytes, std::string& batches) {
  uint8_t length[kLengthBytes];
  CodedOutputStream::WriteLittleEndian32ToArray(request_bytes.size(), length);
  batches.append(length, length + kLengthBytes).append(request_bytes);
}

template <typename Function>
absl::Status ForEachRequest(std::string_view batches, int imu_count,
                            const Function& take) {
  v1::UploadRequest request;
  while (batches.size() >= kLengthBytes) {
    uint32_t length = 0;
    CodedInputStream::ReadLittleEndian32FromArray(
        reinterpret_cast<const uint8_t*>(batches.data()), &length);
    const std::string_view bytes = batches.substr(kLengthBytes, length);
    if (bytes.size() != length ||
        !request.ParseFromArray(bytes.data(), static_cast<int>(length)) ||
        !ValidateBatch(request.batch(), imu_count).ok()) {
      break;
    }
    take(request.batch(), bytes);
    batches.remove_prefix(kLengthBytes + length);
  }
  return batches.empty()
             ? absl::OkStatus()
             : absl::DataLossError("the stored log of batches is damaged");
}

std::string ImuIds(const v1::RigConfig& config) {
  return absl::StrJoin(
      config.imus(), ", ",
      [](std::string* out, const v1::ImuConfig& imu) { *out += imu.id(); });
}

std::string FirstDifference(const v1::RigConfig& stored,
                            const v1::RigConfig& wanted) {
  if (ImuIds(stored) != ImuIds(wanted)) {
    // A status travels in a header, which holds a few kilobytes.
    return "its IMUs are " + ImuIds(stored).substr(0, 500);
  }
  std::string report;
  {
    google::protobuf::util::MessageDifferencer differencer;
    differencer.ReportDifferencesToString(&report);
    differencer.Compare(stored, wanted);
  }
  return report.substr(0, report.find('\n'));
}

}  // namespace

absl::Status CheckCompatible(v1::RigConfig stored, v1::RigConfig wanted) {
  for (v1::RigConfig* config : {&stored, &wanted}) {
    config->clear_tolerances();
    config->clear_drift_thresholds();
  }
  const std::string difference = FirstDifference(stored, wanted);
  if (difference.empty()) return absl::OkStatus();
  return absl::FailedPreconditionError(
      "the rig exists with another config (" + difference +
      "). Upload with that config, use another rig id, or start the rig afresh "
      "with --reset-if-changed (OpenRig.reset_if_changed)");
}

RigState::RigState(std::string rig_id, v1::RigConfig config,
                   Calibrator calibrator)
    : rig_id_(std::move(rig_id)),
      config_(std::move(config)),
      calibrator_(std::move(calibrator)) {}

absl::StatusOr<RigState> RigState::Create(std::string rig_id,
                                          const RigConfig& config) {
  auto calibrator = Calibrator::Create(config);
  RIGCAL_RETURN_IF_ERROR(calibrator.status());
  RigState state(std::move(rig_id), ToProto(config), *std::move(calibrator));
  state.Keep({state.calibrator_.estimate(), {}});
  state.needs_checkpoint_ = true;
  return state;
}

absl::StatusOr<RigState> RigState::Restore(const StoredRig& stored) {
  if (!stored.checkpoint)
    return absl::InternalError("a rig was loaded in part");
  auto calibrator = Calibrator::Restore(stored.checkpoint->state);
  RIGCAL_RETURN_IF_ERROR(calibrator.status());
  RigState state(stored.header.rig_id, stored.checkpoint->config,
                 *std::move(calibrator));
  RIGCAL_RETURN_IF_ERROR(state.Replay(stored));
  return state;
}

absl::Status RigState::CatchUp(const StoredRig& news) {
  if (!news.checkpoint) return Replay(news);
  auto restored = Restore(news);
  RIGCAL_RETURN_IF_ERROR(restored.status());
  *this = *std::move(restored);
  return absl::OkStatus();
}

absl::Status RigState::Replay(const StoredRig& stored) {
  for (const std::string& batches : stored.log) {
    RIGCAL_RETURN_IF_ERROR(ForEachRequest(
        batches, imu_count(),
        [this](const v1::Batch& batch, std::string_view) { Solve(batch); }));
    ++log_records_;
    log_bytes_ += batches.size();
  }
  fence_ = stored.header.fence;
  sequence_offset_ = stored.header.sequence - calibrator_.estimate().sequence;
  current_ = Publish(calibrator_.estimate());
  saved_accepted_ = calibrator_.accepted();
  return absl::OkStatus();
}

std::vector<Update> RigState::Solve(const v1::Batch& batch) {
  std::vector<ImuSample> samples;
  for (const v1::ImuSamples& packed : batch.imus()) {
    Unpack(packed, &samples);
    // It refuses only an index that ValidateBatch() has refused.
    calibrator_.AddSamples(static_cast<int>(packed.imu_index()), samples)
        .IgnoreError();
  }
  std::vector<Update> updates = calibrator_.Process();
  if (batch.flush()) {
    for (Update& update : calibrator_.Flush()) {
      updates.push_back(std::move(update));
    }
  }
  return updates;
}

void RigState::AddBatch(const v1::Batch& batch,
                        std::string_view request_bytes) {
  AppendRequest(request_bytes, unsaved_.batches);
  unsaved_.last_batch = batch.number();
  for (const v1::ImuSamples& packed : batch.imus()) {
    unsaved_.sample_count += packed.stamps_ns_size();
  }
  for (const Update& update : Solve(batch)) Keep(update);
}

absl::Status RigState::AddBatches(std::string_view batches) {
  return ForEachRequest(batches, imu_count(),
                        [this](const v1::Batch& batch, std::string_view bytes) {
                          AddBatch(batch, bytes);
                        });
}

absl::Status RigState::Reconfigure(const RigConfig& config,
                                   bool reset_if_changed) {
  v1::RigConfig wanted = ToProto(config);
  if (FirstDifference(config_, wanted).empty()) return absl::OkStatus();
  if (absl::Status compatible = CheckCompatible(config_, wanted);
      compatible.ok()) {
    RIGCAL_RETURN_IF_ERROR(
        calibrator_.SetLimits(config.tolerances, config.drift_thresholds));
  } else {
    if (!reset_if_changed) return compatible;
    auto fresh = Calibrator::Create(config);
    RIGCAL_RETURN_IF_ERROR(fresh.status());
    calibrator_ = *std::move(fresh);
    sequence_offset_ = current_->sequence();
    Reset();
  }
  config_ = std::move(wanted);
  needs_checkpoint_ = true;
  return absl::OkStatus();
}

absl::Status RigState::Accept() {
  const absl::StatusOr<Update> update = calibrator_.Accept();
  RIGCAL_RETURN_IF_ERROR(update.status());
  Keep(*update);
  needs_checkpoint_ = true;
  return absl::OkStatus();
}

void RigState::Reset() {
  Keep(calibrator_.Reset());
  needs_checkpoint_ = true;
}

SharedEstimate RigState::Publish(const Estimate& estimate) const {
  auto published = std::make_shared<v1::Estimate>(ToProto(estimate, rig_id_));
  published->set_sequence(estimate.sequence + sequence_offset_);
  return published;
}

void RigState::Keep(const Update& update) {
  current_ = Publish(update.estimate);
  unsaved_.estimates.push_back(current_);
  for (const Event& event : update.events) {
    unsaved_.events.emplace_back(ToProto(event, rig_id_))
        .set_estimate_sequence(event.estimate_sequence + sequence_offset_);
  }
}

bool RigState::IsCheckpointDue() const {
  // The key spreads the checkpoints of rigs that started together.
  const uint64_t phase =
      (current_->sequence() + fence_.key) % kEstimatesPerCheckpoint;
  return phase < unsaved_.estimates.size() || log_records_ >= kMaxLogRecords ||
         log_bytes_ >= kMaxLogBytes;
}

RigWrite RigState::TakeWrite(bool checkpoint) {
  ++log_records_;
  log_bytes_ += unsaved_.batches.size();
  if (checkpoint || needs_checkpoint_ || IsCheckpointDue()) {
    unsaved_.checkpoint = {config_, calibrator_.Save()};
    needs_checkpoint_ = false;
    log_records_ = log_bytes_ = 0;
  }
  if (calibrator_.accepted() != saved_accepted_) {
    saved_accepted_ = calibrator_.accepted();
    unsaved_.accepted = saved_accepted_ ? Publish(*saved_accepted_) : nullptr;
  }
  unsaved_.rig_id = rig_id_;
  unsaved_.fence = fence_;
  unsaved_.current = current_;
  ++fence_.position;
  return std::exchange(unsaved_, {});
}

}  // namespace rigcal::server
