#ifndef RIGCAL_SERVER_STORE_RETENTION_H_
#define RIGCAL_SERVER_STORE_RETENTION_H_

#include <chrono>

namespace rigcal::server {

// How long estimates stay in the history after they were recorded. The current
// estimate, and those that came with an event, stay for ever.
struct Retention {
  // Every estimate.
  std::chrono::milliseconds seconds = std::chrono::hours(1);
  // One for each minute of data.
  std::chrono::milliseconds minutes = std::chrono::days(7);
  // One for each hour of data.
  std::chrono::milliseconds hours = std::chrono::days(365);
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_RETENTION_H_
