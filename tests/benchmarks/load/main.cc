// Plays many vehicles and their watchers against a server on loopback, each on
// a connection of its own, from one thread. load.py runs it and judges the
// result.
//
// Usage: rigcal-load PORT RIGS JOIN_SECONDS HOLD_SECONDS SPEED
//
// The rigs join one after another, and all upload for HOLD_SECONDS after that.
// It prints "started", and at the end one line of JSON.
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/grpcpp.h>
#include <sys/resource.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <functional>
#include <optional>
#include <queue>

#include "absl/strings/numbers.h"
#include "absl/synchronization/mutex.h"
#include "rigcal/tests/benchmarks/load/recording.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::load {
namespace {

// gRPC's deadlines take no other clock.
using Clock = std::chrono::system_clock;
using Seconds = std::chrono::duration<double>;
// A completion queue's tag points to one.
using Callback = std::function<void(bool ok)>;

// Shared by the rigs, which keeps simulating out of the measured time.
constexpr int kRecordings = 4;
// For the last acknowledgements, after which the run has failed.
constexpr std::chrono::seconds kWindDown{90};

struct Totals {
  int unfinished_rigs = 0;
  uint64_t samples_sent = 0;
  // By the health figures of the final estimates.
  uint64_t samples_used = 0;
  // From when a batch was due, so that a late sender hides no delay, until the
  // watcher has its estimate or a later one.
  std::vector<double> latencies_s;
};

class Loop {
 public:
  grpc::CompletionQueue* queue() { return &queue_; }
  void At(Clock::time_point time, Callback* callback) {
    timers_.emplace(time, callback);
  }

  // Runs the timers that are due, or else one completion.
  void Step(Clock::time_point deadline) {
    while (!timers_.empty() && timers_.top().first <= Clock::now()) {
      Callback* callback = timers_.top().second;
      timers_.pop();
      (*callback)(true);
    }
    if (!timers_.empty()) deadline = std::min(deadline, timers_.top().first);
    void* tag = nullptr;
    bool ok = false;
    if (queue_.AsyncNext(&tag, &ok, deadline) ==
        grpc::CompletionQueue::GOT_EVENT) {
      (*static_cast<Callback*>(tag))(ok);
    }
  }

 private:
  using Timer = std::pair<Clock::time_point, Callback*>;
  grpc::CompletionQueue queue_;
  std::priority_queue<Timer, std::vector<Timer>, std::greater<>> timers_;
};

[[noreturn]] void Exit(int status) {
  // The operating system ends a thousand open streams faster than gRPC.
  std::fflush(stdout);
  std::_Exit(status);
}

// Sends a first request, and then reads until the process ends.
template <typename Response>
class Call {
 public:
  Call(Loop& loop, const std::string& address, const std::string& method,
       std::string first, std::function<void(const Response&)> on_response,
       std::function<void()> on_written)
      : first_(std::move(first)),
        on_response_(std::move(on_response)),
        on_written_(std::move(on_written)) {
    grpc::ChannelArguments arguments;
    arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
    arguments.SetInt(GRPC_ARG_HTTP2_BDP_PROBE, 0);
    grpc::GenericStub stub(grpc::CreateCustomChannel(
        address, grpc::InsecureChannelCredentials(), arguments));
    stream_ = stub.PrepareCall(
        &context_, "/rigcal.v1.CalibrationService/" + method, loop.queue());
    stream_->StartCall(&started_);
  }

  // `request` must live for as long as the call.
  void Write(const std::string& request) {
    const grpc::Slice slice(request.data(), request.size(),
                            grpc::Slice::STATIC_SLICE);
    stream_->Write(grpc::ByteBuffer(&slice, 1), &written_);
  }

 private:
  void OnRead(bool ok) {
    grpc::Slice bytes;
    if (!ok || !buffer_.DumpToSingleSlice(&bytes).ok() ||
        !response_.ParseFromArray(bytes.begin(),
                                  static_cast<int>(bytes.size()))) {
      return stream_->Finish(&status_, &finished_);
    }
    on_response_(response_);
    stream_->Read(&buffer_, &read_);
  }

  const std::string first_;
  const std::function<void(const Response&)> on_response_;
  const std::function<void()> on_written_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> stream_;
  grpc::ByteBuffer buffer_;
  Response response_;
  grpc::Status status_;

  Callback started_ = [this](bool ok) {
    if (!ok) return stream_->Finish(&status_, &finished_);
    Write(first_);
    stream_->Read(&buffer_, &read_);
  };
  Callback written_ = [this](bool ok) {
    if (ok) on_written_();
  };
  Callback read_ = [this](bool ok) { OnRead(ok); };
  Callback finished_ = [this](bool) {
    std::fprintf(stderr, "a stream ended: %s\n",
                 status_.error_message().c_str());
    Exit(1);
  };
};

struct Plan {
  std::string address;
  std::string rig_id;
  Clock::time_point start;
  Clock::time_point end;
  double speed = 1;
};

class Vehicle {
 public:
  Vehicle(Loop& loop, const Recording& recording, Plan plan, Totals& totals)
      : loop_(loop),
        recording_(recording),
        plan_(std::move(plan)),
        totals_(totals) {
    ++totals_.unfinished_rigs;
    loop_.At(plan_.start, &connect_);
  }

 private:
  void Connect() {
    v1::WatchRequest watch;
    watch.set_rig_id(plan_.rig_id);
    watch_ = std::make_unique<Call<v1::WatchResponse>>(
        loop_, plan_.address, "Watch", watch.SerializeAsString(),
        std::bind_front(&Vehicle::OnWatched, this), [] {});
    v1::UploadRequest upload;
    upload.mutable_open()->set_rig_id(plan_.rig_id);
    upload.mutable_open()->set_upload_id("load");
    *upload.mutable_open()->mutable_config() = recording_.config;
    upload_ = std::make_unique<Call<v1::UploadResponse>>(
        loop_, plan_.address, "Upload", upload.SerializeAsString(),
        std::bind_front(&Vehicle::OnAcknowledged, this), [this] {
          if (flush_.empty()) loop_.At(DueTime(sent_), &send_);
        });
  }

  Clock::time_point DueTime(size_t batch) const {
    return plan_.start +
           std::chrono::duration_cast<Clock::duration>(
               Seconds(static_cast<double>(batch + 1) * kBatchS / plan_.speed));
  }

  void Send() {
    if (sent_ < recording_.requests.size() && Clock::now() < plan_.end) {
      return upload_->Write(recording_.requests[sent_++]);
    }
    v1::UploadRequest request;
    request.mutable_batch()->set_number(sent_ + 1);
    request.mutable_batch()->set_flush(true);
    flush_ = request.SerializeAsString();
    upload_->Write(flush_);
  }

  void OnAcknowledged(const v1::UploadResponse& response) {
    if (response.acknowledged_batch() <= sent_ ||
        response.estimates().empty()) {
      return;
    }
    const v1::Estimate& last = *response.estimates().rbegin();
    totals_.samples_sent +=
        sent_ == 0 ? 0 : recording_.samples_so_far[sent_ - 1];
    for (const v1::ImuEstimate& imu : last.imus()) {
      const v1::ImuHealth& health = imu.health();
      totals_.samples_used +=
          health.samples() - health.dropped_late() - health.dropped_duplicate();
    }
    final_sequence_ = last.sequence();
    FinishIfWatched();
  }

  void OnWatched(const v1::WatchResponse& response) {
    if (response.estimates().empty()) return;
    const Clock::time_point now = Clock::now();
    for (; watched_ < response.estimates().rbegin()->sequence(); ++watched_) {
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

  void FinishIfWatched() {
    if (final_sequence_ != watched_) return;
    final_sequence_.reset();
    --totals_.unfinished_rigs;
  }

  Loop& loop_;
  const Recording& recording_;
  const Plan plan_;
  Totals& totals_;
  std::unique_ptr<Call<v1::WatchResponse>> watch_;
  std::unique_ptr<Call<v1::UploadResponse>> upload_;
  size_t sent_ = 0;
  std::string flush_;
  uint64_t watched_ = 0;
  std::optional<uint64_t> final_sequence_;
  Callback connect_ = [this](bool) { Connect(); };
  Callback send_ = [this](bool) { Send(); };
};

void Print(Totals totals) {
  std::vector<double>& latencies = totals.latencies_s;
  std::sort(latencies.begin(), latencies.end());
  const auto percentile = [&](size_t percent) {
    return latencies.empty()
               ? 0
               : latencies[(latencies.size() - 1) * percent / 100];
  };
  std::printf(
      R"({"unfinished_rigs": %d, "samples_sent": %lu, "samples_used": %lu, )"
      R"("estimates": %zu, "median_s": %g, "p99_s": %g, "worst_s": %g})"
      "\n",
      totals.unfinished_rigs, totals.samples_sent, totals.samples_used,
      latencies.size(), percentile(50), percentile(99), percentile(100));
}

[[noreturn]] void Run(int port, int rigs, int join_s, int hold_s, int speed) {
  if (rlimit files = {}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  std::deque<Recording> recordings;
  for (int seed = 1; seed <= std::min(kRecordings, rigs); ++seed) {
    recordings.push_back(Record(seed, (join_s + hold_s) * speed));
  }
  std::puts("started");
  std::fflush(stdout);

  Loop loop;
  Totals totals;
  const Clock::time_point start = Clock::now();
  const Clock::time_point end = start + std::chrono::seconds(join_s + hold_s);
  const Clock::duration joining = std::chrono::seconds(join_s);
  std::deque<Vehicle> vehicles;
  for (int i = 0; i < rigs; ++i) {
    // Vehicles are not in step, so no two rigs' batches are due together.
    const auto phase =
        std::chrono::microseconds(int64_t{i} * 618'034 % 1'000'000);
    vehicles.emplace_back(
        loop, recordings[i % recordings.size()],
        Plan{"127.0.0.1:" + std::to_string(port), "load-" + std::to_string(i),
             start + joining * i / rigs + phase, end,
             static_cast<double>(speed)},
        totals);
  }
  while (totals.unfinished_rigs > 0 && Clock::now() < end + kWindDown) {
    loop.Step(end + kWindDown);
  }
  Print(std::move(totals));
  Exit(0);
}

}  // namespace
}  // namespace rigcal::load

int main(int argc, char** argv) {
  int numbers[5] = {};
  bool valid = argc == 1 + std::ssize(numbers);
  for (int i = 0; valid && i < std::ssize(numbers); ++i) {
    valid = absl::SimpleAtoi(argv[i + 1], &numbers[i]) && numbers[i] > 0;
  }
  if (!valid) {
    std::fputs("usage: rigcal-load PORT RIGS JOIN_SECONDS HOLD_SECONDS SPEED\n",
               stderr);
    return 2;
  }
  rigcal::load::Run(numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]);
}
