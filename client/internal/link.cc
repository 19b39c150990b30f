#include "rigcal/client/internal/link.h"

#include <algorithm>
#include <string>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"

namespace rigcal::client::internal {
namespace {

// A minute by default, which is how long Kubernetes takes to update a Secret.
constexpr int kTimeoutsPerRotation = 3;

std::string WithoutDigits(const absl::Status& status) {
  std::string text(status.message());
  std::erase_if(text, absl::ascii_isdigit);
  return text;
}

}  // namespace

bool HaveSameCause(const absl::Status& a, const absl::Status& b) {
  return a.code() == b.code() && WithoutDigits(a) == WithoutDigits(b);
}

absl::StatusOr<std::shared_ptr<const Connection>> Link::Connect() const {
  auto connection = internal::Connect(options_);
  if (connection.ok()) return connection;
  // Its files were good once, and may be in the middle of a renewal.
  return absl::Status(TokenMayBeRotating() ? absl::StatusCode::kUnauthenticated
                                           : absl::StatusCode::kUnavailable,
                      connection.status().message());
}

void Link::OnResponse(bool progress) {
  const Clock::time_point now = Clock::now();
  if (!answered_at_.has_value()) answered_at_ = now;
  // A stream that has lasted this long is no part of a tight loop.
  if (progress || now - *answered_at_ >= kLongestWait) {
    wait_limit_ = kShortestWait;
  }
  refused_at_.reset();
  ever_answered_ = true;
  if (!told_.ok()) Tell(absl::OkStatus());
}

bool Link::IsTransient(const absl::Status& why) const {
  switch (why.code()) {
    case absl::StatusCode::kUnavailable:
    case absl::StatusCode::kDeadlineExceeded:
    // Proxies report a broken stream as any of these.
    case absl::StatusCode::kUnknown:
    case absl::StatusCode::kInternal:
    case absl::StatusCode::kCancelled:
      return true;
    // A full server may have room later, and an earlier server ends any stream
    // so when another fills its buffers. Only an oversized message stays so.
    case absl::StatusCode::kResourceExhausted:
      return !answered() || !absl::StrContains(why.message(), "larger than");
    case absl::StatusCode::kUnauthenticated:
      return TokenMayBeRotating();
    default:
      return false;
  }
}

bool Link::IsShutOut(const absl::Status& why) const {
  return absl::IsUnauthenticated(why) && refused_at_.has_value() &&
         std::chrono::floor<std::chrono::milliseconds>(
             (Clock::now() - *refused_at_) / kTimeoutsPerRotation) >=
             options_.timeout;
}

std::chrono::milliseconds Link::Lose(const absl::Status& why) {
  answered_at_.reset();
  if (absl::IsUnauthenticated(why) && !refused_at_.has_value()) {
    refused_at_ = Clock::now();
  }
  if (ever_answered_ && !HaveSameCause(why, told_)) Tell(why);
  const std::chrono::milliseconds wait(std::uniform_int_distribution(
      wait_limit_.count() / 2, wait_limit_.count())(random_));
  wait_limit_ = std::min(wait_limit_ * 3 / 2, kLongestWait);
  return wait;
}

bool Link::TokenMayBeRotating() const {
  return ever_answered_ && !options_.token_file.empty();
}

void Link::Tell(const absl::Status& link) {
  told_ = link;
  if (options_.on_link_change) options_.on_link_change(link);
}

}  // namespace rigcal::client::internal
