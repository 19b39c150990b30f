#ifndef RIGCAL_TESTS_SERVER_FAKE_PEER_H_
#define RIGCAL_TESTS_SERVER_FAKE_PEER_H_

#include <gtest/gtest.h>

#include <condition_variable>
#include <deque>
#include <mutex>
#include <optional>
#include <utility>

#include "rigcal/server/rigs/fleet.h"

namespace rigcal::server {

inline Grant Admin() { return {Role::kAdmin, {"*"}, "test"}; }

// The far end of a stream, without a network and without buffers. It fails the
// test if the session breaks Stream's rules. For one thread.
template <typename Response>
class FakePeer final : public Stream {
 public:
  // An uploader.
  explicit FakePeer(Fleet& fleet)
      : listener_(fleet.StartUpload({"", Admin(), ""}, *this).value()) {}
  // A watcher.
  FakePeer(Fleet& fleet, const v1::WatchRequest& request)
      : listener_(fleet.StartWatch({"", Admin(), ""}, request, *this).value()) {
  }
  ~FakePeer() { Disconnect(); }

  // Waits until the session reads, and takes responses meanwhile. Without a
  // message it closes this side. False if the stream has ended.
  bool Send(std::optional<std::string> message) {
    std::unique_lock lock(mutex_);
    Pump(lock, [this] { return reading_; });
    if (status_ || !std::exchange(reading_, false)) return false;
    listener_->OnRead(std::move(message));
    return true;
  }

  // Nothing once the stream has ended.
  std::optional<Response> Next() {
    std::unique_lock lock(mutex_);
    Pump(lock, [this] { return !taken_.empty(); });
    if (taken_.empty()) return std::nullopt;
    Response response = std::move(taken_.front());
    taken_.pop_front();
    return response;
  }

  absl::Status AwaitEnd() {
    std::unique_lock lock(mutex_);
    Pump(lock, [] { return false; });
    return status_.value_or(absl::DeadlineExceededError("it never ended"));
  }

  void Disconnect() {
    Cancel();
    AwaitEnd().IgnoreError();
  }

  void Read() override {
    Note([this] { EXPECT_FALSE(std::exchange(reading_, true)); });
  }
  void Write(std::string message) override {
    Note([&] { EXPECT_FALSE(std::exchange(written_, std::move(message))); });
  }
  void Cancel() override {
    const std::lock_guard lock(mutex_);
    if (!status_ && !std::exchange(cancelled_, true)) listener_->OnCancel();
    changed_.notify_all();
  }
  void Finish(const absl::Status& status) override {
    Note([&] {
      EXPECT_FALSE(written_);
      status_ = status;
    });
  }

 private:
  template <typename Function>
  void Note(const Function& change) {
    const std::lock_guard lock(mutex_);
    EXPECT_FALSE(status_) << "used after Finish()";
    change();
    changed_.notify_all();
  }

  template <typename Condition>
  void Pump(std::unique_lock<std::mutex>& lock, const Condition& done) {
    const auto deadline = Clock::now() + std::chrono::minutes(3);
    while (!status_ && !done()) {
      if (written_) {
        EXPECT_TRUE(taken_.emplace_back().ParseFromString(*written_));
        written_.reset();
        listener_->OnWritten(!cancelled_);
      } else {
        changed_.wait_until(lock, deadline);
      }
      ASSERT_TRUE(Clock::now() < deadline) << "the session is stuck";
    }
  }

  std::mutex mutex_;
  std::condition_variable changed_;
  bool reading_ = false;
  bool cancelled_ = false;
  std::optional<std::string> written_;
  std::deque<Response> taken_;
  std::optional<absl::Status> status_;
  // Last, since the session may call at once.
  std::shared_ptr<StreamListener> listener_;
};

using FakeUploader = FakePeer<v1::UploadResponse>;
using FakeWatcher = FakePeer<v1::WatchResponse>;

}  // namespace rigcal::server

#endif  // RIGCAL_TESTS_SERVER_FAKE_PEER_H_
