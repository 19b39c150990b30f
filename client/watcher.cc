#include "rigcal/client/watcher.h"

#include <algorithm>
#include <map>
#include <thread>
#include <utility>

#include "rigcal/client/internal/call.h"
#include "rigcal/client/internal/endpoint.h"
#include "rigcal/client/internal/link.h"
#include "rigcal/client/internal/records_proto.h"
#include "rigcal/proto/convert.h"
#include "rigcal/proto/upload.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::client {

using internal::Call;
using internal::Clock;

class Watcher::State {
 public:
  State(ConnectionOptions connection, WatchOptions options)
      : connection_(std::move(connection)), options_(std::move(options)) {}

  absl::Status WaitUntilConnected(Clock::time_point deadline) {
    while (!link_.answered() && !refused_) {
      if (link_error_.ok()) {
        Step(Clock::time_point::max());
      } else if (Clock::now() < deadline) {
        Step(deadline);
      } else {
        break;
      }
    }
    return link_error_;
  }

  absl::StatusOr<WatchUpdate> Next(Clock::time_point deadline) {
    while (!HasNews()) {
      if (refused_) return link_error_;
      Step(deadline);
      if (Clock::now() >= deadline) break;
    }
    return std::exchange(news_, {});
  }

 private:
  // What tells one estimate of a rig from the next.
  struct Version {
    uint64_t sequence = 0;
    int64_t data_time_ns = 0;
    int findings = -1;
    bool operator==(const Version&) const = default;
  };

  bool HasNews() const {
    return !news_.estimates.empty() || !news_.events.empty() ||
           news_.store_went_back;
  }

  void Step(Clock::time_point deadline) {
    if (call_ == nullptr) {
      std::this_thread::sleep_until(std::min(deadline, retry_at_));
      if (Clock::now() >= retry_at_) Open();
      return;
    }
    v1::WatchResponse response;
    if (call_->Poll(deadline, response)) {
      Take(response);
    } else if (const auto& result = call_->result(); result.has_value()) {
      Lose(result->ok() ? absl::UnavailableError("the server ended the watch")
                        : *result);
    }
  }

  void Open() {
    const auto connection = link_.Connect();
    if (!connection.ok()) return Lose(connection.status());
    v1::WatchRequest request;
    request.set_rig_id(options_.rig_id);
    if (options_.after_event_id.has_value()) {
      request.set_after_event_id(*options_.after_event_id);
    }
    call_ = std::make_unique<Call>(*connection, "Watch", request,
                                   Call::Requests::kOne);
  }

  void Lose(absl::Status why) {
    call_ = nullptr;
    refused_ = !link_.IsTransient(why);
    link_error_ = std::move(why);
    if (!refused_) retry_at_ = internal::After(link_.Lose(link_error_));
  }

  void Take(const v1::WatchResponse& response) {
    link_error_ = absl::OkStatus();
    link_.OnResponse(/*progress=*/!response.events().empty());
    if (response.store_went_back()) {
      news_.store_went_back = true;
      seen_.clear();
    }
    options_.after_event_id = response.event_cursor();
    for (const v1::Event& event : response.events()) {
      if (event.type() == v1::Event::DELETED) seen_.erase(event.rig_id());
      news_.events.push_back(internal::ToRecord(event));
    }
    for (const v1::Estimate& estimate : response.estimates()) {
      const Version version = {estimate.sequence(), estimate.data_time_ns(),
                               estimate.health().findings_size()};
      if (std::exchange(seen_[estimate.rig_id()], version) == version) continue;
      news_.estimates.push_back({estimate.rig_id(), FromProto(estimate)});
    }
  }

  const ConnectionOptions connection_;
  // Its after_event_id follows the server's cursor.
  WatchOptions options_;
  std::unique_ptr<Call> call_;
  bool refused_ = false;
  absl::Status link_error_;
  internal::Link link_{connection_};
  Clock::time_point retry_at_;
  // A new stream begins with estimates that may have been delivered already.
  std::map<std::string, Version> seen_;
  WatchUpdate news_;
};

absl::StatusOr<Watcher> Watcher::Create(ConnectionOptions connection,
                                        WatchOptions options) {
  if (auto endpoint = internal::LoadEndpoint(connection); !endpoint.ok()) {
    return endpoint.status();
  }
  if (absl::Status valid = ValidateId(options.rig_id);
      !options.rig_id.empty() && !valid.ok()) {
    return valid;
  }
  return Watcher(
      std::make_unique<State>(std::move(connection), std::move(options)));
}

Watcher::Watcher(std::unique_ptr<State> state) : state_(std::move(state)) {}
Watcher::Watcher(Watcher&&) noexcept = default;
Watcher& Watcher::operator=(Watcher&&) noexcept = default;
Watcher::~Watcher() = default;

absl::Status Watcher::WaitUntilConnected(std::chrono::milliseconds patience) {
  return state_->WaitUntilConnected(internal::After(patience));
}

absl::StatusOr<WatchUpdate> Watcher::Next(std::chrono::milliseconds timeout) {
  return state_->Next(internal::After(timeout));
}

}  // namespace rigcal::client
