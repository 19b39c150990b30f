#include "rigcal/tests/benchmarks/load/vehicle.h"

#include <google/protobuf/unknown_field_set.h>

#include <utility>

#include "rigcal/v1/messages.pb.h"

namespace rigcal::load {
namespace {

using google::protobuf::UnknownField;
using google::protobuf::UnknownFieldSet;
using Seconds = std::chrono::duration<double>;

// Parses one level of a message into `fields`, and finds the last of a number.
const UnknownField* LastField(std::string_view message, int number,
                              UnknownFieldSet& fields) {
  if (!fields.ParseFromArray(message.data(),
                             static_cast<int>(message.size()))) {
    Fail("a response is malformed");
  }
  for (int i = fields.field_count() - 1; i >= 0; --i) {
    if (fields.field(i).number() == number) return &fields.field(i);
  }
  return nullptr;
}

// Of the last estimate in a WatchResponse; 0 if there is none.
uint64_t NewestSequence(std::string_view response) {
  UnknownFieldSet outer;
  const UnknownField* estimate =
      LastField(response, v1::WatchResponse::kEstimatesFieldNumber, outer);
  if (estimate == nullptr) return 0;
  UnknownFieldSet inner;
  const UnknownField* sequence = LastField(
      estimate->length_delimited(), v1::Estimate::kSequenceFieldNumber, inner);
  return sequence == nullptr ? 0 : sequence->varint();
}

}  // namespace

Vehicle::Vehicle(Loop& loop, const Recording& recording, Plan plan,
                 Totals& totals)
    : loop_(loop),
      recording_(recording),
      plan_(std::move(plan)),
      totals_(totals) {
  ++totals_.unfinished_rigs;
  loop_.At(plan_.start, &connect_);
}

void Vehicle::Connect() {
  v1::WatchRequest watch;
  watch.set_rig_id(plan_.rig_id);
  watch_ = std::make_unique<Call>(
      loop_, plan_.watch_port, "Watch",
      Call::Handlers{.on_response = std::bind_front(&Vehicle::OnWatched, this),
                     .on_end = [] { Fail("a watch has ended"); }});
  watch_->Write(watch.SerializeAsString(), /*is_last=*/true);

  v1::UploadRequest upload;
  upload.mutable_open()->set_rig_id(plan_.rig_id);
  upload.mutable_open()->set_upload_id("load");
  *upload.mutable_open()->mutable_config() = recording_.config;
  upload_ = std::make_unique<Call>(
      loop_, plan_.upload_port, "Upload",
      Call::Handlers{
          .on_response = std::bind_front(&Vehicle::OnAcknowledged, this),
          .on_written = [this] { loop_.At(DueTime(sent_), &send_); },
          .on_end = [this] { OnUploadEnded(); }});
  upload_->Write(upload.SerializeAsString());
}

Clock::time_point Vehicle::DueTime(size_t batch) const {
  return plan_.start +
         std::chrono::duration_cast<Clock::duration>(
             Seconds(static_cast<double>(batch + 1) * kBatchS / plan_.speed));
}

void Vehicle::Send() {
  if (sent_ < plan_.batches && Clock::now() < plan_.give_up) {
    return upload_->Write(recording_.requests[sent_++]);
  }
  if (sent_ > 0) totals_.samples_sent += recording_.samples_so_far[sent_ - 1];
  v1::UploadRequest request;
  request.mutable_batch()->set_number(sent_ + 1);
  request.mutable_batch()->set_flush(true);
  has_flushed_ = true;
  upload_->Write(request.SerializeAsString(), /*is_last=*/true);
}

void Vehicle::OnAcknowledged(std::string_view bytes) {
  if (!has_flushed_) return;
  v1::UploadResponse response;
  if (!response.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))) {
    Fail("a response is malformed");
  }
  acknowledged_ = response.acknowledged_batch();
  if (response.estimates().empty()) return;
  const v1::Estimate& last = *response.estimates().rbegin();
  final_sequence_ = last.sequence();
  samples_used_ = 0;
  for (const v1::ImuEstimate& imu : last.imus()) {
    const v1::ImuHealth& health = imu.health();
    samples_used_ +=
        health.samples() - health.dropped_late() - health.dropped_duplicate();
  }
}

void Vehicle::OnUploadEnded() {
  if (acknowledged_ != sent_ + 1) {
    Fail(plan_.rig_id + " ended before its flush was acknowledged");
  }
  totals_.samples_used += samples_used_;
  awaits_watcher_ = true;
  FinishIfWatched();
}

void Vehicle::OnWatched(std::string_view bytes) {
  const Clock::time_point now = Clock::now();
  for (const uint64_t newest = NewestSequence(bytes); watched_ < newest;
       ++watched_) {
    // The rest came with the flush.
    if (watched_ < recording_.completing_batch.size() &&
        recording_.completing_batch[watched_] < sent_) {
      totals_.latencies_s.push_back(
          Seconds(now - DueTime(recording_.completing_batch[watched_]))
              .count());
    }
  }
  FinishIfWatched();
}

void Vehicle::FinishIfWatched() {
  if (!awaits_watcher_ || final_sequence_ != watched_) return;
  awaits_watcher_ = false;
  --totals_.unfinished_rigs;
}

}  // namespace rigcal::load
