#include "rigcal/client/uploader.h"

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <random>
#include <thread>
#include <utility>

#include "absl/strings/str_format.h"
#include "rigcal/client/internal/batcher.h"
#include "rigcal/client/internal/call.h"
#include "rigcal/client/internal/endpoint.h"
#include "rigcal/client/internal/link.h"
#include "rigcal/client/internal/sample_queue.h"
#include "rigcal/client/internal/speed_queue.h"
#include "rigcal/proto/convert.h"
#include "rigcal/proto/upload.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::client {
namespace {

using internal::After;
using internal::Call;
using internal::Clock;
using internal::SampleQueue;

// Add() wakes nobody, so the uploader's thread looks for samples this often.
constexpr std::chrono::milliseconds kTick{25};
// How long the destructor waits for the server to end the stream in order.
constexpr std::chrono::milliseconds kCloseTimeout{1000};
// 7 GB: beyond any real need, and a sign of a mistaken value.
constexpr size_t kMaxBufferSamples = 100'000'000;

std::string NewUploadId() {
  std::random_device random;
  return absl::StrFormat("%08x%08x%08x%08x", random(), random(), random(),
                         random());
}

Update UpdateOf(const v1::Estimate& estimate,
                const v1::UploadResponse& response) {
  Update update = {FromProto(estimate), {}};
  for (const v1::Event& message : response.events()) {
    if (message.estimate_sequence() != estimate.sequence()) continue;
    if (auto event = FromProto(message); event.ok()) {
      update.events.push_back(*std::move(event));
    }
  }
  return update;
}

}  // namespace

class Uploader::State {
 public:
  State(ConnectionOptions connection, UploadOptions options)
      : connection_(std::move(connection)),
        options_(std::move(options)),
        queue_(options_.buffer_samples),
        speeds_(queue_,
                std::max<size_t>(options_.buffer_samples, kMaxBatchSamples)),
        batcher_(queue_, speeds_, imu_count()),
        thread_([this] { Run(); }) {}

  ~State() {
    Publish([&] { stopping_ = true; });
    thread_.join();
  }

  absl::Status Add(int imu, std::span<const ImuSample> samples) {
    if (failed_) return failure_;
    if (imu < 0 || imu >= imu_count()) {
      return absl::InvalidArgumentError(absl::StrFormat(
          "imu is %d, but the rig's IMUs are 0 to %d", imu, imu_count() - 1));
    }
    const SampleQueue::Run run = {imu, samples};
    if (queue_.TryPush(std::span(&run, 1))) return absl::OkStatus();
    overflowed_ += samples.size();
    return overflow_;
  }

  absl::Status AddBlocking(std::span<const std::vector<ImuSample>> samples) {
    if (std::ssize(samples) != imu_count()) {
      return absl::InvalidArgumentError(absl::StrFormat(
          "samples has %d vectors, expected one for each of %d IMUs",
          samples.size(), imu_count()));
    }
    // One push, unless that could never fit.
    std::vector<SampleQueue::Run> runs;
    size_t room = queue_.capacity();
    for (int imu = 0; imu < imu_count(); ++imu) {
      for (std::span rest = std::span(samples[imu]); !rest.empty();) {
        if (room == 0) {
          if (absl::Status pushed = Push(runs); !pushed.ok()) return pushed;
          runs.clear();
          room = queue_.capacity();
        }
        const size_t count = std::min(room, rest.size());
        runs.push_back({imu, rest.first(count)});
        rest = rest.subspan(count);
        room -= count;
      }
    }
    return Push(runs);
  }

  absl::Status AddSpeeds(std::span<const SpeedSample> speeds) {
    if (failed_) return failure_;
    if (speeds_.TryPush(speeds)) return absl::OkStatus();
    return absl::ResourceExhaustedError(
        "speeds were dropped: their buffer is full because the server is away "
        "or slow, or because no samples were added with them");
  }

  absl::Status BeginTrip(std::string_view trip_id) {
    if (absl::Status valid = ValidateId(trip_id, "trip_id"); !valid.ok()) {
      return valid;
    }
    const std::lock_guard lock(mutex_);
    if (!failed_ && trip_id != trip_id_) {
      trip_id_ = trip_id;
      trips_.push_back({queue_.pushed(), speeds_.pushed(), trip_id_});
    }
    return failure_;
  }

  absl::Status WaitUntilConnected(Clock::time_point deadline) {
    std::unique_lock lock(mutex_);
    changed_.wait_until(lock, deadline, [&] { return opened_ || failed_; });
    changed_.wait(lock, [&] { return opened_ || !link_error_.ok(); });
    return opened_ && !failed_ ? absl::OkStatus() : link_error_;
  }

  absl::StatusOr<Estimate> Flush(Clock::time_point deadline) {
    std::unique_lock lock(mutex_);
    const uint64_t ticket = ++flush_wanted_;
    flush_position_ = queue_.pushed();
    const absl::Status waited =
        WaitForServer(lock, deadline, [&] { return flush_done_ >= ticket; });
    if (flush_done_ >= ticket) return flushed_;
    if (!waited.ok()) return waited;
    return absl::DeadlineExceededError(
        absl::StrFormat("%d samples are not yet acknowledged%s%s",
                        queue_.pushed() - queue_.released(),
                        link_error_.ok() ? "" : ": ", link_error_.message()));
  }

  UploadStatus status() const {
    const std::lock_guard lock(mutex_);
    const uint64_t released = queue_.released();
    return {.connected = connected_,
            .failure = failure_,
            .acknowledged_samples = released,
            .buffered_samples = queue_.pushed() - released,
            .overflowed_samples = overflowed_,
            .sequence = sequence_,
            .imu_ids = imu_ids_,
            .tally = tally_,
            .removed_samples = removed_samples_,
            .lost_batches = lost_batches_,
            .link_error = link_error_};
  }

 private:
  // One attempt's progress.
  struct Stream {
    uint64_t sent_batch = 0;
    Clock::time_point heartbeat_at;
  };

  struct TripStart {
    // In the two queues.
    uint64_t position = 0;
    uint64_t speed_index = 0;
    std::string id;
  };

  // The last time that the server told of lost batches.
  struct Loss {
    uint64_t after_batch = 0;
    uint64_t earlier_batches = 0;
  };

  int imu_count() const { return std::ssize(options_.config.imus); }

  template <typename Change>
  void Publish(const Change& change) {
    const std::lock_guard lock(mutex_);
    change();
    changed_.notify_all();
  }

  // Until `done` or the deadline, or else returns why it is no use waiting.
  template <typename Done>
  absl::Status WaitForServer(std::unique_lock<std::mutex>& lock,
                             Clock::time_point deadline, const Done& done) {
    const uint64_t earlier = shut_out_attempts_;
    absl::Status status;
    changed_.wait_until(lock, deadline, [&] {
      status = failure_;
      if (failed_ || done()) return true;
      if (shut_out_attempts_ > earlier) status = shut_out_;
      return !status.ok();
    });
    return status;
  }

  absl::Status Push(std::span<const SampleQueue::Run> runs) {
    std::unique_lock lock(mutex_);
    return WaitForServer(lock, After(std::chrono::milliseconds::max()), [&] {
      // Speeds leave only with samples, so there must be some to wait for.
      const bool waits_for_speeds =
          speeds_.is_half_full() && queue_.pushed() > queue_.released();
      return !waits_for_speeds && queue_.TryPush(runs);
    });
  }

  // The functions from here on run on the uploader's thread.

  void Run() {
    while (!stopping_) {
      const absl::Status why = RunStream();
      if (stopping_) return;
      const bool transient = link_.IsTransient(why);
      Publish([&] {
        connected_ = false;
        link_error_ = why;
        if (link_.IsShutOut(why)) {
          shut_out_ = why;
          ++shut_out_attempts_;
        }
        if (!transient) failure_ = why;
        failed_ = !transient;
      });
      if (!transient) return;
      const std::chrono::milliseconds wait = link_.Lose(why);
      std::unique_lock lock(mutex_);
      changed_.wait_for(lock, wait, [&] { return stopping_.load(); });
    }
  }

  // Returns why the stream ended.
  absl::Status RunStream() {
    const auto connection = link_.Connect();
    if (!connection.ok()) return connection.status();
    Call call(*connection, "Upload", OpenRequest(), Call::Requests::kMany);
    Stream stream;
    v1::UploadResponse response;
    while (!call.result().has_value()) {
      if (stopping_) {
        if (link_.answered()) Close(call);
        return absl::CancelledError();
      }
      if (link_.answered() && call.CanWrite()) SendNext(call, stream);
      if (!call.Poll(After(kTick), response)) continue;
      if (absl::Status taken = Take(response, stream); !taken.ok()) {
        return taken;
      }
    }
    return call.result()->ok()
               ? absl::UnavailableError("the server ended the upload")
               : *call.result();
  }

  v1::UploadRequest OpenRequest() const {
    v1::UploadRequest request;
    v1::OpenRig& open = *request.mutable_open();
    open.set_rig_id(options_.rig_id);
    *open.mutable_config() = ToProto(options_.config);
    open.set_upload_id(upload_id_);
    open.set_acknowledged_batch(batcher_.acknowledged());
    open.set_reset_if_changed(options_.reset_if_changed);
    return request;
  }

  void SendNext(Call& call, Stream& stream) {
    CutBatches();
    v1::UploadRequest request;
    if (stream.sent_batch < batcher_.last()) {
      batcher_.Fill(++stream.sent_batch, *request.mutable_batch());
    } else if (Clock::now() >= stream.heartbeat_at) {
      request.mutable_heartbeat();
    } else {
      return;
    }
    call.Write(request);
    stream.heartbeat_at = After(std::min<std::chrono::milliseconds>(
        kHeartbeatInterval, connection_.timeout / 4));
  }

  void CutBatches() {
    std::unique_lock lock(mutex_);
    // A trip that is declared meanwhile begins no earlier than `end`.
    for (;;) {
      const uint64_t end =
          trips_.empty() ? queue_.pushed() : trips_.front().position;
      lock.unlock();
      batcher_.Collect(end, Clock::now());
      lock.lock();
      if (trips_.empty() || batcher_.collected() < trips_.front().position)
        break;
      batcher_.AddTrip(std::move(trips_.front().id),
                       trips_.front().speed_index);
      trips_.pop_front();
    }
    if (flush_cut_ < flush_wanted_ && batcher_.collected() >= flush_position_) {
      batcher_.AddFlush();
      flush_cut_ = flush_wanted_;
      flush_batch_ = batcher_.last();
    }
  }

  absl::Status Take(const v1::UploadResponse& response, Stream& stream) {
    const uint64_t acknowledged = response.acknowledged_batch();
    if (acknowledged > batcher_.last()) {
      return absl::DataLossError(
          absl::StrFormat("%s acknowledged batch %d, which was never sent",
                          connection_.address, acknowledged));
    }
    link_.OnResponse(/*progress=*/acknowledged > batcher_.acknowledged());
    if (response.lost_batches() > 0) TakeLoss(response.lost_batches());
    TakeEstimates(response);
    Publish([&] {
      batcher_.Acknowledge(acknowledged);
      opened_ = connected_ = true;
      sequence_ = latest_.sequence;
      imu_ids_.clear();
      for (const ImuEstimate& imu : latest_.imus)
        imu_ids_.push_back(imu.imu_id);
      tally_ = FromProto(response.tally());
      removed_samples_ = response.removed_samples();
      link_error_ = absl::OkStatus();
      if (flush_done_ < flush_cut_ && batcher_.acknowledged() >= flush_batch_) {
        flush_done_ = flush_cut_;
        flushed_ = latest_;
      }
    });
    stream.sent_batch = std::max(stream.sent_batch, batcher_.acknowledged());
    return absl::OkStatus();
  }

  // Streams that open at the same batch all tell of one loss.
  void TakeLoss(uint64_t batches) {
    const std::lock_guard lock(mutex_);
    if (loss_.after_batch != batcher_.acknowledged()) {
      loss_ = {batcher_.acknowledged(), lost_batches_};
    }
    lost_batches_ =
        std::max(lost_batches_,
                 std::min(loss_.earlier_batches + batches, loss_.after_batch));
    batcher_.RepeatTrip();
  }

  void TakeEstimates(const v1::UploadResponse& response) {
    for (const v1::Estimate& estimate : response.estimates()) {
      // An upload begins with what earlier ones left, and a flush or a new
      // stream may repeat an estimate.
      const bool is_new = opened_ && (estimate.sequence() > latest_.sequence ||
                                      response.lost_batches() > 0);
      Update update = UpdateOf(estimate, response);
      if (is_new && options_.on_update) options_.on_update(update);
      latest_ = std::move(update.estimate);
    }
  }

  static void Close(Call& call) {
    const Clock::time_point deadline = After(kCloseTimeout);
    v1::UploadResponse ignored;
    while (!call.result().has_value() && Clock::now() < deadline) {
      if (call.CanWrite()) call.CloseWrites();
      call.Poll(deadline, ignored);
    }
  }

  const ConnectionOptions connection_;
  const UploadOptions options_;
  const std::string upload_id_ = NewUploadId();
  // Made once, so that Add() need not allocate to report it.
  const absl::Status overflow_ = absl::ResourceExhaustedError(
      "samples were dropped: the upload buffer is full because the server is "
      "away or slow");
  SampleQueue queue_;
  internal::SpeedQueue speeds_;
  std::atomic<uint64_t> overflowed_ = 0;

  // Written under the mutex. `failure_` never changes once `failed_` is set.
  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> failed_ = false;
  absl::Status failure_;
  absl::Status link_error_;
  bool opened_ = false;
  bool connected_ = false;
  uint64_t sequence_ = 0;
  std::vector<std::string> imu_ids_;
  SampleTally tally_;
  uint64_t removed_samples_ = 0;
  uint64_t lost_batches_ = 0;
  // Attempts that found the token refused for too long, and the last one's end.
  uint64_t shut_out_attempts_ = 0;
  absl::Status shut_out_;
  // The last trip that was declared, and those that have no batch yet.
  std::string trip_id_;
  std::deque<TripStart> trips_;
  // Calls of Flush() are counted: those made, given a batch, and answered.
  uint64_t flush_wanted_ = 0;
  uint64_t flush_cut_ = 0;
  uint64_t flush_done_ = 0;
  uint64_t flush_position_ = 0;
  uint64_t flush_batch_ = 0;
  Estimate flushed_;

  // The uploader's thread's own.
  internal::Batcher batcher_;
  internal::Link link_{connection_};
  Loss loss_;
  Estimate latest_;
  std::thread thread_;
};

absl::StatusOr<Uploader> Uploader::Start(ConnectionOptions connection,
                                         UploadOptions options) {
  absl::Status valid = ValidateId(options.rig_id);
  valid.Update(options.config.Validate());
  valid.Update(internal::LoadEndpoint(connection).status());
  if (!valid.ok()) return valid;
  if (options.buffer_samples < 1 ||
      options.buffer_samples > kMaxBufferSamples) {
    return absl::InvalidArgumentError(
        absl::StrFormat("buffer_samples is %d, expected 1 to %d",
                        options.buffer_samples, kMaxBufferSamples));
  }
  return Uploader(
      std::make_unique<State>(std::move(connection), std::move(options)));
}

Uploader::Uploader(std::unique_ptr<State> state) : state_(std::move(state)) {}
Uploader::Uploader(Uploader&&) noexcept = default;
Uploader& Uploader::operator=(Uploader&&) noexcept = default;
Uploader::~Uploader() = default;

absl::Status Uploader::Add(int imu, std::span<const ImuSample> samples) {
  return state_->Add(imu, samples);
}

absl::Status Uploader::AddBlocking(
    std::span<const std::vector<ImuSample>> samples) {
  return state_->AddBlocking(samples);
}

absl::Status Uploader::AddSpeeds(std::span<const SpeedSample> speeds) {
  return state_->AddSpeeds(speeds);
}

absl::Status Uploader::BeginTrip(std::string_view trip_id) {
  return state_->BeginTrip(trip_id);
}

absl::Status Uploader::WaitUntilConnected(std::chrono::milliseconds patience) {
  return state_->WaitUntilConnected(After(patience));
}

absl::StatusOr<Estimate> Uploader::Flush(
    std::optional<std::chrono::milliseconds> timeout) {
  return state_->Flush(
      After(timeout.value_or(std::chrono::milliseconds::max())));
}

UploadStatus Uploader::status() const { return state_->status(); }

}  // namespace rigcal::client
