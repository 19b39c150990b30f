// The fleet's answers to readers, page by page.
#include <algorithm>

#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "rigcal/proto/upload.h"
#include "rigcal/server/rigs/fleet.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

constexpr int kDefaultPageSize = 100;
constexpr int kMaxPageSize = 1000;

absl::Status BadPageToken() {
  return absl::InvalidArgumentError(
      "page_token is not the next_page_token of this list");
}

// A token holds a letter for its list, and the last key of the page before.
std::string PageToken(char list, const std::string& key) {
  return absl::WebSafeBase64Escape(list + key);
}

struct Paging {
  int limit = 0;
  // Empty on the first page.
  std::string key;
};

template <typename Request>
absl::StatusOr<Paging> ReadPaging(char list, const Request& request) {
  const int size = request.page_size();
  if (size < 0) {
    return absl::InvalidArgumentError(
        absl::StrCat("page_size is ", size, ", expected 0 or more"));
  }
  const int limit = size == 0 ? kDefaultPageSize : std::min(size, kMaxPageSize);
  if (request.page_token().empty()) return Paging{limit, ""};
  std::string text;
  if (!absl::WebSafeBase64Unescape(request.page_token(), &text) ||
      !text.starts_with(list) || !ValidateId(text.substr(1)).ok()) {
    return BadPageToken();
  }
  return Paging{limit, text.substr(1)};
}

absl::Status ReadNumber(const Paging& paging, uint64_t& number) {
  int64_t parsed = 0;
  if (!paging.key.empty() &&
      (!absl::SimpleAtoi(paging.key, &parsed) || parsed < 0)) {
    return BadPageToken();
  }
  number = parsed;
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<v1::Rig> Fleet::GetRig(const Grant& grant,
                                      const std::string& rig_id) {
  RIGCAL_RETURN_IF_ERROR(CheckRequestedRig(grant, rig_id));
  absl::StatusOr<VersionedRig> found = store_->GetRig(rig_id);
  RIGCAL_RETURN_IF_ERROR(found.status());
  if (!found->rig.has_estimate()) {
    return absl::DataLossError("rig \"" + rig_id +
                               "\": " + found->rig.damage());
  }
  return std::move(found->rig);
}

absl::StatusOr<v1::ListRigsResponse> Fleet::ListRigs(
    const Grant& grant, const v1::ListRigsRequest& request) {
  constexpr char kList = 'r';
  const auto paging = ReadPaging(kList, request);
  RIGCAL_RETURN_IF_ERROR(paging.status());
  auto page = store_->ListRigs(paging->key, paging->limit, grant.rigs);
  RIGCAL_RETURN_IF_ERROR(page.status());
  v1::ListRigsResponse response;
  if (page->more) {
    response.set_next_page_token(
        PageToken(kList, page->items.back().rig.rig_id()));
  }
  for (VersionedRig& item : page->items) {
    *response.add_rigs() = std::move(item.rig);
  }
  return response;
}

absl::StatusOr<v1::ListHistoryResponse> Fleet::ListHistory(
    const Grant& grant, const v1::ListHistoryRequest& request) {
  constexpr char kList = 'h';
  RIGCAL_RETURN_IF_ERROR(CheckRequestedRig(grant, request.rig_id()));
  const auto paging = ReadPaging(kList, request);
  RIGCAL_RETURN_IF_ERROR(paging.status());
  HistoryQuery query = {.rig_id = request.rig_id(),
                        .accepted_only = request.accepted_only(),
                        .trip_number = request.trip_number(),
                        .limit = paging->limit};
  RIGCAL_RETURN_IF_ERROR(ReadNumber(*paging, query.after_sequence));
  if (request.has_start_time_ns()) query.first_ns = request.start_time_ns();
  if (request.has_end_time_ns()) {
    if (request.end_time_ns() < query.first_ns) {
      return absl::InvalidArgumentError("end_time_ns is before start_time_ns");
    }
    query.last_ns = std::max(request.end_time_ns(), INT64_MIN + 1) - 1;
  }
  auto page = store_->ListHistory(query);
  RIGCAL_RETURN_IF_ERROR(page.status());
  v1::ListHistoryResponse response;
  if (page->more) {
    response.set_next_page_token(
        PageToken(kList, std::to_string(page->items.back().sequence())));
  }
  for (v1::Estimate& item : page->items) {
    *response.add_estimates() = std::move(item);
  }
  return response;
}

absl::StatusOr<v1::ListTripsResponse> Fleet::ListTrips(
    const Grant& grant, const v1::ListTripsRequest& request) {
  const char list = request.newest_first() ? 'T' : 't';
  RIGCAL_RETURN_IF_ERROR(CheckRequestedRig(grant, request.rig_id()));
  const auto paging = ReadPaging(list, request);
  RIGCAL_RETURN_IF_ERROR(paging.status());
  TripQuery query = {.rig_id = request.rig_id(),
                     .newest_first = request.newest_first(),
                     .limit = paging->limit};
  RIGCAL_RETURN_IF_ERROR(ReadNumber(*paging, query.cursor));
  auto page = store_->ListTrips(query);
  RIGCAL_RETURN_IF_ERROR(page.status());
  v1::ListTripsResponse response;
  if (page->more) {
    response.set_next_page_token(
        PageToken(list, std::to_string(page->items.back().trip().number())));
  }
  for (v1::Estimate& item : page->items) {
    *response.add_last_estimates() = std::move(item);
  }
  return response;
}

absl::StatusOr<v1::ListEventsResponse> Fleet::ListEvents(
    const Grant& grant, const v1::ListEventsRequest& request) {
  const char list = request.newest_first() ? 'n' : 'e';
  const std::string& rig_id = request.rig_id();
  if (!rig_id.empty()) RIGCAL_RETURN_IF_ERROR(CheckRequestedRig(grant, rig_id));
  const auto paging = ReadPaging(list, request);
  RIGCAL_RETURN_IF_ERROR(paging.status());
  EventQuery query = {.rig_id = rig_id,
                      .rigs = grant.rigs,
                      .newest_first = request.newest_first(),
                      .limit = paging->limit};
  RIGCAL_RETURN_IF_ERROR(ReadNumber(*paging, query.cursor));
  auto page = store_->ListEvents(query);
  RIGCAL_RETURN_IF_ERROR(page.status());
  if (page->items.empty() && !rig_id.empty() && paging->key.empty()) {
    RIGCAL_RETURN_IF_ERROR(store_->ReadHeader(rig_id).status());
  }
  v1::ListEventsResponse response;
  if (page->more) {
    response.set_next_page_token(PageToken(list, std::to_string(page->cursor)));
  }
  for (v1::Event& item : page->items) *response.add_events() = std::move(item);
  return response;
}

absl::StatusOr<std::vector<v1::Estimate>> Fleet::SampleHistory(
    const Grant& grant, const std::string& rig_id, uint64_t after_sequence,
    int count) {
  RIGCAL_RETURN_IF_ERROR(CheckRequestedRig(grant, rig_id));
  return store_->SampleHistory(rig_id, after_sequence,
                               std::clamp(count, 0, kMaxPageSize));
}

}  // namespace rigcal::server
