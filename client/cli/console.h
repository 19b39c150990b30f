// The program's contact with its user: output, progress and Ctrl-C.
#ifndef RIGCAL_CLIENT_CLI_CONSOLE_H_
#define RIGCAL_CLIENT_CLI_CONSOLE_H_

#include <chrono>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace rigcal::cli {

// Results go to standard output. Notes and the progress bar go to standard
// error, the bar only if that is a terminal. Thread-safe.
class Console {
 public:
  Console();
  ~Console();

  // Writes at once, so that a pipe's reader sees each result as it comes.
  absl::Status Print(std::string_view text);
  // Whether the reader of a pipe has gone, as `head` does.
  bool OutputIsClosed() const;
  // One message, made printable, after "rigcal: ".
  void Note(std::string_view message);
  void Warn(std::string_view message);

  // Whether it is time to call ShowProgress() again.
  bool ProgressIsDue() const;
  // Without a fraction, only the label is shown.
  void ShowProgress(std::optional<double> fraction, std::string_view label);
  void HideProgress();

  // Asks a yes-or-no question if someone is at the terminal. True otherwise.
  bool Confirm(std::string_view question);

  // Whether results may carry colours.
  bool color() const { return color_; }

 private:
  void EraseProgress();

  const bool shows_progress_;
  const bool color_;
  mutable std::mutex mutex_;
  std::chrono::steady_clock::time_point next_progress_;
  bool progress_is_drawn_ = false;
};

// How long a command may wait for anything before it looks at Interrupted().
inline constexpr std::chrono::milliseconds kInterruptPeriod{100};

// From now on the first SIGINT or SIGTERM only sets Interrupted() and breaks
// off a read. A second one ends the process.
void CatchInterrupts();
bool Interrupted();

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_CONSOLE_H_
