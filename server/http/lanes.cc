#include "rigcal/server/http/lanes.h"

#include <chrono>
#include <utility>

namespace rigcal::server {
namespace {

// By then the caller has given up, or is about to.
constexpr std::chrono::seconds kMaxWaitForTurn{10};

HttpResponse Busy() {
  return {503, "the server is busy, or its store is slow to answer\n"};
}

}  // namespace

std::optional<HttpResponse> Lanes::Answer(
    HttpRequest request, const std::function<void()>& on_queued,
    std::function<void(HttpResponse)> on_answer) {
  const RouteKind kind = KindOf(request);
  if (kind == RouteKind::kImmediate) return routes_.Answer(request);
  Lane& lane = kind == RouteKind::kScrape      ? scrapes_
               : kind == RouteKind::kFleetPage ? fleet_pages_
                                               : rig_pages_;
  const std::lock_guard lock(mutex_);
  if (is_closed_ || lane.requests >= kMaxRequestsPerLane) return Busy();
  ++lane.requests;
  on_queued();
  const auto deadline = std::chrono::steady_clock::now() + kMaxWaitForTurn;
  lane.pool.Post([this, &lane, deadline, request = std::move(request),
                  on_answer = std::move(on_answer)] {
    const bool is_late =
        is_closed_ || std::chrono::steady_clock::now() > deadline;
    on_answer(is_late ? Busy() : routes_.Answer(request));
    --lane.requests;
  });
  return std::nullopt;
}

void Lanes::Close() {
  {
    const std::lock_guard lock(mutex_);
    is_closed_ = true;
  }
  for (Lane* lane : {&scrapes_, &fleet_pages_, &rig_pages_}) lane->pool.Stop();
}

}  // namespace rigcal::server
