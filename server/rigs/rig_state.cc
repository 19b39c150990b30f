#include "rigcal/server/rigs/rig_state.h"

#include <google/protobuf/util/message_differencer.h>

#include <algorithm>
#include <iterator>
#include <utility>

#include "rigcal/proto/convert.h"
#include "rigcal/proto/upload.h"
#include "rigcal/server/rigs/batch_log.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

using google::protobuf::util::MessageDifferencer;

// A checkpoint is as large as half a minute of batches, and five minutes of
// them are replayed in a tenth of a second. The spread parts the checkpoints of
// rigs that started together.
constexpr uint64_t kFewestEstimatesPerCheckpoint = 240;
constexpr uint64_t kCheckpointSpread = 120;
// These bound the log of a rig that is very fast, or yields no estimates.
constexpr size_t kMaxLogBytes = 16 << 20;
constexpr size_t kMaxLogRecords = 600;
// A flush stores a log below this size as it is: that is less than a
// checkpoint.
constexpr size_t kSmallLogBytes = 256 << 10;
// A write is mostly as large as the last. Room for that spares copies.
constexpr size_t kUsualWriteBytes = 64 << 10;

void Append(std::vector<Update> more, std::vector<Update>& updates) {
  std::ranges::move(more, std::back_inserter(updates));
}

}  // namespace

RigState::RigState(std::string rig_id, v1::RigConfig config,
                   Calibrator calibrator)
    : rig_id_(std::move(rig_id)),
      rig_{std::move(config), {}},
      calibrator_(std::move(calibrator)),
      rate_guard_({}, calibrator_.estimate()) {}

absl::StatusOr<RigState> RigState::Create(std::string rig_id,
                                          const RigConfig& config) {
  auto calibrator = Calibrator::Create(config);
  RIGCAL_RETURN_IF_ERROR(calibrator.status());
  RigState state(std::move(rig_id), ToProto(config), *std::move(calibrator));
  state.Keep({state.calibrator_.estimate(), {}});
  state.PlaceUpload();
  state.needs_checkpoint_ = true;
  return state;
}

absl::StatusOr<RigState> RigState::Restore(const StoredRig& stored) {
  if (!stored.checkpoint)
    return absl::InternalError("a rig was loaded in part");
  auto calibrator = Calibrator::Restore(stored.checkpoint->state);
  RIGCAL_RETURN_IF_ERROR(calibrator.status());
  if (std::ssize(calibrator->config().imus) !=
      stored.checkpoint->config.imus_size()) {
    return absl::DataLossError(
        "the stored config and estimator state have different IMUs");
  }
  RigState state(stored.header.rig_id, stored.checkpoint->config,
                 *std::move(calibrator));
  state.rate_guard_ = RateGuard(stored.notes, state.calibrator_.estimate());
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
  rig_.notes = stored.notes;
  PlaceUpload();
  for (const std::string& batches : stored.log) {
    RIGCAL_RETURN_IF_ERROR(ForEachBatch(batches, rig_.config.imus_size(),
                                        [this](const v1::Batch& batch) {
                                          log_estimates_ += Solve(batch).size();
                                        }));
    ++log_records_;
    log_bytes_ += batches.size();
  }
  fence_ = stored.header.fence;
  sequence_offset_ = stored.header.sequence - calibrator_.estimate().sequence;
  current_ = Publish(calibrator_.estimate());
  saved_accepted_ = calibrator_.accepted();
  return absl::OkStatus();
}

absl::Status RigState::Open(const Opening& opening) {
  if (IsResumed(rig_, opening)) return absl::OkStatus();
  if (opening.config) {
    RIGCAL_RETURN_IF_ERROR(Reconfigure(*opening.config, opening));
  }
  RigNotes& notes = ChangeNotes();
  if (notes.upload_id() != opening.upload_id) {
    // A restored backup may have missed the upload's first batch.
    if (opening.acknowledged_batch > 0 && !notes.upload_id().empty()) {
      calibrator_.BeginLog();
      needs_checkpoint_ = true;
    }
    notes.set_upload_id(opening.upload_id);
    notes.clear_removed_samples();
  }
  *notes.mutable_upload_config() =
      opening.config ? ToProto(*opening.config) : rig_.config;
  PlaceUpload();
  return absl::OkStatus();
}

absl::Status RigState::Reconfigure(const RigConfig& config,
                                   const Opening& opening) {
  const v1::RigConfig before = rig_.config;
  const auto matched = MatchUpload(rig_, config, opening.reset_if_changed);
  if (!matched.ok()) {
    if (!opening.reset_if_changed) return matched.status();
    RIGCAL_RETURN_IF_ERROR(StartAfresh(config, opening.grant));
    KeepChanges("an upload", opening.grant,
                ChangesOfConfig(before, rig_.config));
    return absl::OkStatus();
  }
  RIGCAL_RETURN_IF_ERROR(std::ssize(matched->imus) > before.imus_size()
                             ? SetParts(*matched, {})
                             : SetLimits(*matched));
  KeepChanges("an upload", opening.grant, ChangesOfLimits(before, rig_.config));
  return absl::OkStatus();
}

absl::Status RigState::StartAfresh(const RigConfig& wanted,
                                   const Grant& caller) {
  const absl::StatusOr<RigConfig> config = ConfigAfterReset(rig_, wanted);
  RIGCAL_RETURN_IF_ERROR(config.status());
  if (caller.role == Role::kAdmin) {
    auto fresh = Calibrator::Create(*config);
    RIGCAL_RETURN_IF_ERROR(fresh.status());
    calibrator_ = *std::move(fresh);
    sequence_offset_ = current_->sequence();
    Reset();
  } else {
    const absl::StatusOr<Update> update = calibrator_.Relearn(*config);
    RIGCAL_RETURN_IF_ERROR(update.status());
    KeepReset(*update);
  }
  SetConfig(ToProto(*config));
  RigNotes& notes = ChangeNotes();
  notes.clear_removed_imus();
  notes.clear_parts_changed_sequence();
  notes.clear_footprint_bytes();
  return absl::OkStatus();
}

absl::Status RigState::SetLimits(const RigConfig& config) {
  v1::RigConfig wanted = ToProto(config);
  if (MessageDifferencer::Equals(wanted, rig_.config)) return absl::OkStatus();
  RIGCAL_RETURN_IF_ERROR(
      calibrator_.SetLimits(config.tolerances, config.drift_thresholds));
  SetConfig(std::move(wanted));
  return absl::OkStatus();
}

void RigState::SetConfig(v1::RigConfig config) {
  rate_guard_.Store(rig_.config, ChangeNotes());
  rate_guard_ = RateGuard(rig_.notes, calibrator_.estimate());
  rate_meter_ = {};
  rig_.config = std::move(config);
  PlaceUpload();
  needs_checkpoint_ = true;
}

absl::Status RigState::ChangeParts(const v1::ChangePartsRequest& change,
                                   const Grant& caller) {
  const absl::StatusOr<RigConfig> config = ApplyChange(rig_, change);
  RIGCAL_RETURN_IF_ERROR(config.status());
  // All that it asks for is the base that the rig has.
  if (change.replace().empty() &&
      MessageDifferencer::Equals(ToProto(*config), rig_.config)) {
    return absl::OkStatus();
  }
  const std::vector<std::string> replaced(change.replace().begin(),
                                          change.replace().end());
  const Changes changes = ChangesOfSettings(rig_, change);
  RIGCAL_RETURN_IF_ERROR(SetParts(*config, replaced));
  KeepChanges("ChangeParts", caller, changes);
  return absl::OkStatus();
}

absl::Status RigState::SetParts(const RigConfig& config,
                                std::span<const std::string> replaced) {
  const absl::StatusOr<Update> update =
      calibrator_.ChangeParts(config, replaced);
  RIGCAL_RETURN_IF_ERROR(update.status());
  Keep(*update);
  ChangeNotes().set_parts_changed_sequence(current_->sequence());
  v1::RigConfig changed = ToProto(config);
  NoteRemovals(changed, rig_);
  SetConfig(std::move(changed));
  return absl::OkStatus();
}

void RigState::PlaceUpload() {
  const RigNotes& notes = rig_.notes;
  places_ =
      PlacesIn(rig_.config,
               notes.has_upload_config() ? notes.upload_config() : rig_.config);
  upload_is_in_order_ = true;
  for (int i = 0; i < std::ssize(places_); ++i) {
    upload_is_in_order_ &= places_[i] == i;
  }
}

RigNotes& RigState::ChangeNotes() {
  notes_changed_ = true;
  return rig_.notes;
}

v1::Batch RigState::InRigOrder(const v1::Batch& batch) {
  v1::Batch ordered;
  ordered.set_number(batch.number());
  ordered.set_flush(batch.flush());
  ordered.set_trip_id(batch.trip_id());
  if (batch.has_speeds()) *ordered.mutable_speeds() = batch.speeds();
  for (const v1::ImuSamples& packed : batch.imus()) {
    const int place = places_[packed.imu_index()];
    if (place == kRemoved) {
      ChangeNotes().set_removed_samples(rig_.notes.removed_samples() +
                                        packed.stamps_ns_size());
    } else {
      (*ordered.add_imus() = packed).set_imu_index(place);
    }
  }
  return ordered;
}

std::vector<Update> RigState::Solve(const v1::Batch& batch) {
  // The calibrator refuses only what ValidateBatch() has refused.
  std::vector<Update> updates;
  rate_guard_.Add(batch);
  rate_meter_.Add(batch);
  if (batch.number() == 1) calibrator_.BeginLog();
  if (!batch.trip_id().empty()) {
    updates = calibrator_.BeginTrip(batch.trip_id()).value_or(updates);
  }
  if (batch.has_speeds()) calibrator_.AddSpeeds(SpeedsOf(batch));
  std::vector<ImuSample> samples;
  for (const v1::ImuSamples& packed : batch.imus()) {
    Unpack(packed, &samples);
    calibrator_.AddSamples(static_cast<int>(packed.imu_index()), samples)
        .IgnoreError();
  }
  Append(calibrator_.Process(), updates);
  if (batch.flush()) Append(calibrator_.Flush(), updates);
  return updates;
}

absl::Status RigState::CheckBatch(const v1::Batch& batch) const {
  RIGCAL_RETURN_IF_ERROR(ValidateBatch(batch, upload_imu_count()));
  return rate_guard_.Check(batch, places_);
}

void RigState::AddBatch(v1::Batch batch) {
  unsaved_.last_batch = batch.number();
  unsaved_.flushed |= batch.flush();
  for (const v1::ImuSamples& packed : batch.imus()) {
    unsaved_.sample_count += packed.stamps_ns_size();
  }
  if (!upload_is_in_order_) {
    AppendBatch(std::exchange(batch, InRigOrder(batch)), as_sent_);
  }
  for (const Update& update : Solve(batch)) Keep(update);
  unsaved_.batches.reserve(std::min(written_bytes_, kUsualWriteBytes));
  AppendBatch(std::move(batch), unsaved_.batches);
}

absl::Status RigState::AddBatches(std::string_view batches) {
  return ForEachBatch(batches, upload_imu_count(),
                      std::bind_front(&RigState::AddBatch, this));
}

absl::Status RigState::PinThresholds(const v1::PinThresholdsRequest& request,
                                     const Grant& caller) {
  const absl::StatusOr<RigConfig> config = ApplyPin(rig_, request);
  RIGCAL_RETURN_IF_ERROR(config.status());
  Changes changes = ChangesOfLimits(rig_.config, ToProto(*config));
  RIGCAL_RETURN_IF_ERROR(SetLimits(*config));
  if (rig_.notes.thresholds_pinned() == request.unpin()) {
    ChangeNotes().set_thresholds_pinned(!request.unpin());
    changes.emplace_back(request.unpin()
                             ? "thresholds_pinned from true to false"
                             : "thresholds_pinned from false to true");
    needs_checkpoint_ = true;
  }
  KeepChanges("PinThresholds", caller, changes);
  return absl::OkStatus();
}

absl::Status RigState::Accept() {
  const absl::StatusOr<Update> update = calibrator_.Accept();
  RIGCAL_RETURN_IF_ERROR(update.status());
  Keep(*update);
  needs_checkpoint_ = true;
  return absl::OkStatus();
}

void RigState::Reset() { KeepReset(calibrator_.Reset()); }

void RigState::KeepReset(const Update& update) {
  if (update.estimate.trip.number == 0) {
    *ChangeNotes().mutable_trip_before_reset() = current_->trip();
  }
  Keep(update);
  needs_checkpoint_ = true;
}

SharedEstimate RigState::Publish(const Estimate& estimate,
                                 uint64_t least_sequence) const {
  const auto fill = [&](v1::Estimate& published) {
    ToProto(estimate, rig_id_, published);
    published.set_sequence(
        std::max(estimate.sequence + sequence_offset_, least_sequence));
    // The numbers of the rig's trips go on as its sequence does.
    const v1::Trip& earlier = rig_.notes.trip_before_reset();
    if (estimate.trip.number == 0) {
      *published.mutable_trip() = earlier;
    } else {
      published.mutable_trip()->set_number(estimate.trip.number +
                                           earlier.number());
    }
  };
  return {estimate.imus.size(), fill};
}

SharedEstimate RigState::PublishAccepted() const {
  if (!saved_accepted_) return nullptr;
  // Restated for other parts it is a new record, and the old one stays.
  return Publish(*saved_accepted_, rig_.notes.parts_changed_sequence());
}

void RigState::Keep(const Update& update) {
  const SharedEstimate last = std::exchange(current_, Publish(update.estimate));
  if (last != nullptr && last->trip().number() != 0 &&
      last->trip().number() != current_->trip().number()) {
    unsaved_.trip_ends.push_back(last->sequence());
  }
  unsaved_.estimates.push_back(current_);
  for (const Event& event : update.events) {
    unsaved_.events.emplace_back(ToProto(event, rig_id_))
        .set_estimate_sequence(event.estimate_sequence + sequence_offset_);
  }
}

void RigState::KeepChanges(std::string_view means, const Grant& caller,
                           const Changes& changes) {
  if (changes.empty()) return;
  v1::Event& event = unsaved_.events.emplace_back();
  event.set_rig_id(rig_id_);
  event.set_type(v1::Event::CONFIG_CHANGED);
  event.set_estimate_sequence(current_->sequence());
  event.set_data_time_ns(current_->data_time_ns());
  event.set_state(current_->health().state());
  event.set_message(DescribeChanges(means, caller, changes));
}

Holdings RigState::holdings() const {
  const size_t batch_bytes = unsaved_.batches.size() + as_sent_.size();
  // Counting walks the calibrator. A few samples take little more room there
  // than in the log.
  const bool is_known = calibrator_bytes_ > 0 && !needs_checkpoint_ &&
                        unsaved_.estimates.empty() &&
                        batch_bytes < kUsualWriteBytes;
  return {is_known ? calibrator_bytes_ + batch_bytes + batch_bytes / 8
                   : calibrator_.memory_bytes(),
          batch_bytes, unsaved_.estimates.size()};
}

int64_t RigState::FootprintAt(const RateMeter& meter, Holdings held) const {
  held.batch_bytes = std::max(held.batch_bytes, written_bytes_);
  held.estimates = std::max(held.estimates, written_estimates_);
  const std::vector<double> rates_hz = meter.RatesHz();
  const int64_t bytes = Footprint(rig_.config.imus_size(), rates_hz, held);
  return rates_hz.empty() ? std::max(bytes, FootprintOf(rig_)) : bytes;
}

int64_t RigState::footprint_bytes() const {
  return FootprintAt(rate_meter_, holdings());
}

int64_t RigState::FootprintWith(const v1::Batch& batch) const {
  RateMeter meter = rate_meter_;
  Holdings held = holdings();
  const double span_s =
      meter.Add(batch, upload_is_in_order_ ? std::span<const int>() : places_);
  held.Add(batch, span_s);
  return FootprintAt(meter, held);
}

// A write with notes is slow, so only much growth is worth one of its own.
void RigState::NoteFootprint() {
  const std::vector<double> rates_hz = rate_meter_.RatesHz();
  if (rates_hz.empty()) return;
  const int64_t bytes =
      Footprint(rig_.config.imus_size(), rates_hz, {calibrator_bytes_});
  if (notes_changed_ || bytes - bytes / 3 > FootprintOf(rig_)) {
    ChangeNotes().set_footprint_bytes(bytes);
  }
}

bool RigState::IsCheckpointDue() const {
  // A backup has an uploading rig as of its checkpoint, which therefore must
  // not be behind an alarm, or the end of a recording.
  const auto is_alarm = [](const v1::Event& event) {
    return event.type() == v1::Event::MOUNT_MOVED;
  };
  if (std::ranges::any_of(unsaved_.events, is_alarm) ||
      (unsaved_.flushed && log_bytes_ >= kSmallLogBytes)) {
    return true;
  }
  return log_estimates_ >=
             kFewestEstimatesPerCheckpoint + fence_.key % kCheckpointSpread ||
         log_records_ >= kMaxLogRecords || log_bytes_ >= kMaxLogBytes;
}

RigWrite RigState::TakeWrite(bool checkpoint) {
  ++log_records_;
  log_estimates_ += unsaved_.estimates.size();
  log_bytes_ += unsaved_.batches.size();
  if (calibrator_.accepted() != saved_accepted_) {
    saved_accepted_ = calibrator_.accepted();
    unsaved_.accepted = PublishAccepted();
    // So that a backup's state has what its row says was accepted.
    needs_checkpoint_ = true;
  }
  if (checkpoint || needs_checkpoint_ || IsCheckpointDue()) {
    unsaved_.checkpoint = {rig_.config, calibrator_.Save()};
    rate_guard_.Store(rig_.config, ChangeNotes());
    needs_checkpoint_ = false;
    log_records_ = log_estimates_ = log_bytes_ = 0;
  }
  written_bytes_ = unsaved_.batches.size() + as_sent_.size();
  written_estimates_ = unsaved_.estimates.size();
  calibrator_bytes_ = calibrator_.memory_bytes();
  NoteFootprint();
  if (std::exchange(notes_changed_, false)) unsaved_.notes = rig_.notes;
  as_sent_ = std::string();
  unsaved_.rig_id = rig_id_;
  unsaved_.fence = fence_;
  unsaved_.current = current_;
  ++fence_.position;
  return std::exchange(unsaved_, {});
}

}  // namespace rigcal::server
