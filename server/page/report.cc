#include "rigcal/server/page/report.h"

#include <algorithm>
#include <utility>

#include "rigcal/server/page/document.h"
#include "rigcal/server/page/json_writer.h"
#include "rigcal/server/page/page_data.h"

namespace rigcal::page {
namespace {

// About two for each pixel of a chart's width.
constexpr size_t kMaxPoints = 800;
// Points kept for their events leave the rest room to be spread evenly.
constexpr int kMaxEventPoints = 200;
constexpr size_t kMaxEvents = 1000;

std::string PointJson(const Estimate& estimate) {
  JsonWriter json;
  WritePoint(estimate, json);
  return std::move(json).Finish();
}

}  // namespace

Report::Report(std::string title) : title_(std::move(title)) {}

void Report::Add(const Update& update) {
  if (added_ > 0 && update.estimate.trip.number != latest_.trip.number)
    KeepLatest();
  latest_ = update.estimate;
  const uint64_t index = added_++;
  const bool has_event = !update.events.empty();
  if (has_event || index % stride_ == 0) {
    points_.push_back({index, has_event, PointJson(update.estimate)});
  }
  while (points_.size() > kMaxPoints) Thin();

  for (const Event& event : update.events) events_.push_front(event);
  events_added_ += update.events.size();
  if (events_.size() > kMaxEvents) events_.resize(kMaxEvents);
}

void Report::KeepLatest() {
  if (!points_.empty() && points_.back().index == added_ - 1)
    points_.pop_back();
  points_.push_back({added_ - 1, true, PointJson(latest_)});
}

void Report::Thin() {
  int event_points = 0;
  for (auto point = points_.rbegin(); point != points_.rend(); ++point) {
    if (point->has_event && ++event_points > kMaxEventPoints) {
      point->has_event = false;
    }
  }
  const auto is_spare = [this](const Point& point) {
    return !point.has_event && point.index % stride_ != 0;
  };
  if (std::none_of(points_.begin(), points_.end(), is_spare)) stride_ *= 2;
  std::erase_if(points_, is_spare);
}

std::string Report::Html(const RigConfig& config,
                         const std::optional<Estimate>& accepted) const {
  JsonWriter json;
  json.BeginObject();
  WriteRigFields(title_, config.tolerances, latest_, accepted, json);
  json.Key("history").BeginArray();
  for (const Point& point : points_) json.Raw(point.json);
  json.EndArray();
  json.Key("events").BeginArray();
  for (const Event& event : events_) {
    WriteEvent(Name(event.type), event, std::nullopt, json);
  }
  json.EndArray();
  json.Key("has_older_events").Bool(events_added_ > events_.size());
  json.EndObject();
  return ReportDocument(std::move(json).Finish());
}

}  // namespace rigcal::page
