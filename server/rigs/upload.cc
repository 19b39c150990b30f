#include "rigcal/server/rigs/upload.h"

#include "absl/strings/str_format.h"
#include "rigcal/proto/convert.h"
#include "rigcal/proto/upload.h"
#include "rigcal/server/access/tokens.h"
#include "rigcal/server/log.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

constexpr Clock::time_point kNever = Clock::time_point::max();
// A little over the second between two estimates, so that a rig at real time
// takes one commit for each.
constexpr std::chrono::milliseconds kMaxCommitDelay{1200};
// Reading pauses at these. They bound a rig's memory when the store is slow.
constexpr size_t kMaxUnsavedBytes = 96 << 10;
constexpr size_t kMaxUnsavedEstimates = 16;
constexpr size_t kMaxBacklog = 2;
// With 32 IMUs, about a quarter of what a message may hold.
constexpr int kEstimatesPerResponse = 32;
// Twelve heartbeats missed, or as long without taking a response.
constexpr std::chrono::seconds kQuietTimeout{60};

absl::Status WentBack() {
  return absl::UnavailableError(
      "the store went back to an earlier state: open again");
}

}  // namespace

Upload::Upload(Backend& backend, Roster& roster, Caller caller, Stream& stream)
    : Session(backend, backend.solvers, roster, "", std::move(caller), stream) {
}

void Upload::OnRead(std::optional<std::string> message) {
  Post(backend().solvers,
       [this, message = std::move(message), arrival = Clock::now()]() mutable {
         if (!message) return Stop(absl::OkStatus());
         auto take = [this, message = *std::move(message), arrival] {
           reading_ = false;
           if (ending_ || cancelled()) return;
           if (absl::Status taken = Take(message, arrival); !taken.ok()) {
             Stop(std::move(taken));
           }
         };
         // Without the state, it may have to wait for the store.
         state_ ? take() : Post(backend().loaders, std::move(take));
       });
}

void Upload::Notify(const Change& change) {
  if (!change.owner) return;
  Post(backend().loaders, [this] {
    if (!claim_ || ending_) return;
    if (absl::Status owner = CheckOwner(); !owner.ok()) Fail(std::move(owner));
  });
}

absl::Status Upload::Take(const std::string& message,
                          Clock::time_point arrival) {
  v1::UploadRequest request;
  RIGCAL_RETURN_IF_ERROR(ParseUploadRequest(message, &request));
  if (request.has_open() == claim_.has_value()) {
    return absl::InvalidArgumentError(
        "open must be a stream's first message, and only the first");
  }
  if (request.has_open()) return Open(request.open());
  if (request.has_batch()) {
    return TakeBatch(std::move(*request.mutable_batch()), arrival);
  }
  if (!request.has_heartbeat()) {
    return absl::InvalidArgumentError(
        "kind is not set: expected open, batch or heartbeat");
  }
  if (state_ && state_->has_unsaved()) {
    commit_by_ = arrival;
  } else if (!committing_) {
    Send(Heartbeat());
  }
  return absl::OkStatus();
}

absl::Status Upload::TakeBatch(v1::Batch batch, Clock::time_point arrival) {
  if (batch.number() == 0 || batch.number() > received_ + 1) {
    return absl::InvalidArgumentError(absl::StrFormat(
        "batch.number is %d, expected %d", batch.number(), received_ + 1));
  }
  if (batch.number() <= received_) return absl::OkStatus();
  if (!state_) RIGCAL_RETURN_IF_ERROR(Load());
  RIGCAL_RETURN_IF_ERROR(state_->CheckBatch(batch));
  RIGCAL_RETURN_IF_ERROR(Reserve(state_->FootprintWith(batch)));

  state_->AddBatch(std::move(batch));
  ++received_;
  last_batch_time_ = arrival;
  const RigWrite& unsaved = state_->unsaved();
  if (!unsaved.estimates.empty() && !unsaved_step_.first_estimate) {
    unsaved_step_.first_estimate = arrival;
  }
  const bool urgent = unsaved.flushed || !unsaved.estimates.empty() ||
                      state_->unsaved_as_sent().size() >= kMaxUnsavedBytes;
  commit_by_ =
      std::min(commit_by_, urgent ? arrival : arrival + kMaxCommitDelay);
  return absl::OkStatus();
}

absl::Status Upload::Open(const v1::OpenRig& open) {
  absl::StatusOr<Opening> opening = ValidateOpen(open);
  RIGCAL_RETURN_IF_ERROR(opening.status());
  opening->grant = caller().grant;
  RIGCAL_RETURN_IF_ERROR(CheckRig(caller().grant, open.rig_id()));
  RIGCAL_RETURN_IF_ERROR(backend().store.Health());
  upload_id_ = open.upload_id();
  FileUnder(open.rig_id());
  // Before the claim, so that an upload that is refused displaces none.
  RIGCAL_RETURN_IF_ERROR(CreateOrCheck(*opening));
  const auto header =
      backend().store.Claim(rig_id(), upload_id_, open.acknowledged_batch());
  if (absl::IsNotFound(header.status())) {
    return absl::UnavailableError("the rig was deleted meanwhile: open again");
  }
  RIGCAL_RETURN_IF_ERROR(header.status());
  claim_ = header->fence;
  received_ = acknowledged_ = header->last_batch;
  lost_batches_ = header->lost_batches;
  last_batch_time_ = Clock::now();
  RIGCAL_RETURN_IF_ERROR(Load());
  RIGCAL_RETURN_IF_ERROR(state_->Open(*opening));
  // Until its first batch, the calibrator's tally is the previous upload's.
  if (acknowledged_ > 0) acknowledged_tally_ = state_->tally();
  state_->has_unsaved() ? Commit(false) : SendOpened(*state_->current());
  return absl::OkStatus();
}

absl::Status Upload::CreateOrCheck(const Opening& opening) {
  const std::optional<RigConfig>& config = opening.config;
  const auto stored = backend().store.ReadConfig(rig_id());
  if (stored.ok()) {
    RIGCAL_RETURN_IF_ERROR(Reserve(FootprintOf(*stored)));
    if (!config || opening.reset_if_changed || IsResumed(*stored, opening)) {
      return absl::OkStatus();
    }
    return MatchUpload(*stored, *config, /*reset_if_changed=*/false).status();
  }
  if (!absl::IsNotFound(stored.status())) {
    return backend().ReportDamage(rig_id(), stored.status());
  }
  if (!config) {
    return absl::InvalidArgumentError("open.config is needed for a new rig");
  }
  RIGCAL_RETURN_IF_ERROR(Reserve(FootprintOf({.config = ToProto(*config)})));
  auto fresh = RigState::Create(rig_id(), *config);
  RIGCAL_RETURN_IF_ERROR(fresh.status());
  RIGCAL_RETURN_IF_ERROR(fresh->Open(opening));
  return backend().store.Create(fresh->TakeWrite(), upload_id_,
                                backend().options.max_rigs);
}

void Upload::SendOpened(const v1::Estimate& current) {
  opened_ = true;
  v1::UploadResponse response = Acknowledgement();
  response.set_opened(true);
  response.set_lost_batches(lost_batches_);
  *response.add_estimates() = current;
  Send(response.SerializeAsString());
  Log(LogLevel::kInfo, "upload opened",
      {{"rig", rig_id()},
       {"peer", caller().peer},
       {"token_name", caller().grant.name},
       {"acknowledged_batch", std::to_string(acknowledged_)}});
}

v1::UploadResponse Upload::Acknowledgement() const {
  v1::UploadResponse response;
  response.set_acknowledged_batch(acknowledged_);
  const auto& [solved, removed] = acknowledged_tally_;
  if (solved.received > 0) *response.mutable_tally() = ToProto(solved);
  response.set_removed_samples(removed);
  return response;
}

std::string Upload::Heartbeat() const {
  return Acknowledgement().SerializeAsString();
}

Clock::time_point Upload::Advance(Clock::time_point now) {
  const Clock::time_point commit_due = CommitIfDue(now);
  // Its last checkpoint is in memory until it is stored.
  if (opened_ && !state_ && !committing_) Charge(0).IgnoreError();
  if (!ending_) return std::min(commit_due, ReadIfThereIsRoom(now));
  if (!committing_) {
    Log(LogLevel::kInfo, "upload ended",
        {{"rig", rig_id()},
         {"peer", caller().peer},
         {"status", ending_->ToString()}});
    Close(*ending_);
  }
  return kNever;
}

Clock::time_point Upload::ReadIfThereIsRoom(Clock::time_point now) {
  const bool peer_is_behind = backlog() >= kMaxBacklog;
  const bool store_is_behind =
      (claim_ && !opened_) ||
      (state_ && (state_->unsaved_as_sent().size() >= kMaxUnsavedBytes ||
                  state_->unsaved().estimates.size() >= kMaxUnsavedEstimates));
  if (!reading_ && !peer_is_behind) {
    if (store_is_behind) return kNever;
    reading_ = true;
    read_since_ = now;
    stream().Read();
  }
  const Clock::time_point deadline =
      (reading_ ? read_since_ : last_write().value_or(now)) + kQuietTimeout;
  if (now < deadline) return deadline;
  Stop(absl::UnavailableError(
      "the uploader has sent or read nothing for 60 s: send heartbeats, and "
      "keep reading"));
  return now;
}

Clock::time_point Upload::CommitIfDue(Clock::time_point now) {
  if (committing_ || !state_) return kNever;
  const Clock::time_point idle_at =
      last_batch_time_ + backend().options.unload_after;
  if (ending_ || now >= idle_at) {
    // With a checkpoint, there is nothing to replay when the rig comes back.
    if (state_->has_unsaved() || state_->has_log()) Commit(true);
    Unload();
    return kNever;
  }
  if (now >= commit_by_) Commit(false);
  return std::min(commit_by_, idle_at);
}

void Upload::Commit(bool checkpoint) {
  committing_ = true;
  commit_by_ = kNever;
  written_step_ = std::exchange(unsaved_step_, {});
  written_step_.tally = state_->tally();
  if (!state_->is_as_sent()) {
    written_step_.batches_as_sent = state_->unsaved_as_sent();
  }
  write_ = state_->TakeWrite(checkpoint);
  backend().committer.Submit(
      &write_, [this, self = shared_from_this()](const absl::Status& fate) {
        const bool overtaken = absl::IsAborted(fate);
        Post(overtaken ? backend().loaders : backend().solvers,
             [this, fate, overtaken] {
               committing_ = false;
               if (fate.ok()) Acknowledge();
               absl::Status status = overtaken ? Redo() : fate;
               if (!status.ok()) Fail(std::move(status));
               // Assigning an empty one would keep the strings' memory.
               const RigWrite done = std::move(write_);
               const Step step = std::move(written_step_);
             });
      });
}

void Upload::Acknowledge() {
  const uint64_t durable = write_.last_batch.value_or(acknowledged_);
  backend().meter.Update([&](ServiceStats& stats) {
    stats.batches += durable - acknowledged_;
    stats.samples += write_.sample_count;
    stats.estimates += write_.estimates.size();
    stats.events += write_.events.size();
    if (written_step_.first_estimate) {
      Observe(Clock::now() - *written_step_.first_estimate,
              stats.estimate_latency);
    }
  });
  if (!opened_ && !ending_) SendOpened(*write_.current);
  if (durable == acknowledged_) return;

  if (write_.flushed && write_.estimates.empty()) {
    write_.estimates.push_back(write_.current);
  }
  v1::UploadResponse response;
  auto event = write_.events.begin();
  for (int count = 0; const SharedEstimate& estimate : write_.estimates) {
    if (count++ == kEstimatesPerResponse) {
      count = 1;
      response.MergeFrom(Acknowledgement());
      Send(response.SerializeAsString());
      response.Clear();
    }
    AddSerializedEstimate(estimate.serialized(), response);
    for (; event != write_.events.end() &&
           event->estimate_sequence() <= estimate->sequence();
         ++event) {
      *response.add_events() = *event;
    }
  }
  acknowledged_ = durable;
  acknowledged_tally_ = written_step_.tally;
  response.MergeFrom(Acknowledgement());
  Send(response.SerializeAsString());
}

// A write was refused. If the rig is still this stream's, a command came first,
// and the batches that were not stored are solved again after it.
absl::Status Upload::Redo() {
  if (!opened_) {
    return absl::UnavailableError("the rig changed meanwhile: open again");
  }
  const std::string later = state_ ? state_->unsaved_as_sent() : "";
  Unload();
  if (write_.batches.empty() && later.empty()) return absl::OkStatus();
  RIGCAL_RETURN_IF_ERROR(Load());
  RIGCAL_RETURN_IF_ERROR(state_->AddBatches(
      written_step_.batches_as_sent.value_or(write_.batches)));
  RIGCAL_RETURN_IF_ERROR(state_->AddBatches(later));
  commit_by_ = Clock::time_point();
  return absl::OkStatus();
}

absl::Status Upload::CheckOwner() {
  const auto header = backend().store.ReadHeader(rig_id());
  const bool is_gone = absl::IsNotFound(header.status());
  if (!is_gone) RIGCAL_RETURN_IF_ERROR(header.status());
  if (!is_gone && header->fence.key == claim_->key &&
      header->fence.epoch == claim_->epoch) {
    return header->last_batch < acknowledged_ ? WentBack() : absl::OkStatus();
  }
  // Only the store's own note of it ends an upload for good.
  const absl::Status ended = backend().store.CheckUpload(rig_id(), upload_id_);
  if (absl::IsAborted(ended)) {
    return absl::AbortedError(
        is_gone || header->fence.key != claim_->key
            ? "rig \"" + rig_id() + "\" was deleted"
            : "a newer upload has taken over rig \"" + rig_id() +
                  "\". Check that no two vehicles share the id");
  }
  RIGCAL_RETURN_IF_ERROR(ended);
  if (is_gone || header->fence.epoch < claim_->epoch) return WentBack();
  // That stream may be the dead one, whose claim was late.
  return absl::UnavailableError("another stream has resumed this upload");
}

absl::Status Upload::Reserve(int64_t footprint_bytes) {
  RIGCAL_RETURN_IF_ERROR(Charge(footprint_bytes));
  footprint_bytes_ = footprint_bytes;
  return absl::OkStatus();
}

absl::Status Upload::Load() {
  RIGCAL_RETURN_IF_ERROR(Reserve(footprint_bytes_));
  absl::StatusOr<RigState> state = backend().LoadRig(rig_id());
  // Afterwards, so that a state with another stream's fence is never kept.
  RIGCAL_RETURN_IF_ERROR(CheckOwner());
  RIGCAL_RETURN_IF_ERROR(state.status());
  state_ = *std::move(state);
  backend().meter.Update([](ServiceStats& stats) { ++stats.resident_rigs; });
  return absl::OkStatus();
}

void Upload::Unload() {
  if (!state_) return;
  state_.reset();
  backend().meter.Update([](ServiceStats& stats) { --stats.resident_rigs; });
}

void Upload::Stop(absl::Status status) {
  if (!ending_) ending_ = std::move(status);
}

void Upload::Fail(absl::Status status) {
  Unload();
  // OK would say that every batch was stored.
  if (!ending_ || ending_->ok()) ending_ = std::move(status);
}

}  // namespace rigcal::server
