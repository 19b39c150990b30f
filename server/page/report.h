#ifndef RIGCAL_SERVER_PAGE_REPORT_H_
#define RIGCAL_SERVER_PAGE_REPORT_H_

#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "rigcal/core/estimate.h"
#include "rigcal/core/rig_config.h"

namespace rigcal::page {

// Collects one run's updates, in bounded memory, and renders them as the
// dashboard's rig page in one file that needs no server and no network.
class Report {
 public:
  // `title` stands where the dashboard shows the rig's id.
  explicit Report(std::string title);

  // Takes every update of the run, in order.
  void Add(const Update& update);

  std::string Html(const RigConfig& config,
                   const std::optional<Estimate>& accepted) const;

 private:
  struct Point {
    uint64_t index = 0;  // Among the updates added.
    bool has_event = false;
    std::string json;
  };

  // As if it had an event: it tells how its trip ended.
  void KeepLatest();
  void Thin();

  std::string title_;
  Estimate latest_;
  uint64_t added_ = 0;
  uint64_t stride_ = 1;
  std::vector<Point> points_;
  std::deque<Event> events_;  // The newest first.
  uint64_t events_added_ = 0;
};

}  // namespace rigcal::page

#endif  // RIGCAL_SERVER_PAGE_REPORT_H_
