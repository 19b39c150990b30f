// Structured logs: one JSON object a line, on standard error.
#ifndef RIGCAL_SERVER_LOG_H_
#define RIGCAL_SERVER_LOG_H_

#include <initializer_list>
#include <string_view>
#include <utility>

namespace rigcal::server {

enum class LogLevel { kDebug, kInfo, kWarning, kError };

// Drops what is below `level`. The default is kInfo.
void SetLogLevel(LogLevel level);

// Writes {"time", "level", "message", fields...}. Any bytes are safe in any of
// them. Thread-safe.
void Log(LogLevel level, std::string_view message,
         std::initializer_list<std::pair<std::string_view, std::string_view>>
             fields = {});

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_LOG_H_
