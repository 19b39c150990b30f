#include "rigcal/client/cli/console.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "rigcal/client/cli/text.h"

namespace rigcal::cli {
namespace {

// Smooth to the eye, and a run shorter than this shows no bar at all.
constexpr std::chrono::milliseconds kProgressPeriod{100};
constexpr int kBarCells = 24;
constexpr char kEraseLine[] = "\r\x1b[K";

std::atomic<bool> interrupted = false;

void OnSignal(int /*number*/) {
  interrupted = true;
  std::signal(SIGINT, SIG_DFL);
  std::signal(SIGTERM, SIG_DFL);
  // A read that has yet to begin is not interrupted, so it must find the end.
  const int error = errno;
  dup2(open("/dev/null", O_RDONLY), STDIN_FILENO);
  errno = error;
}

bool IsCapableTerminal(int descriptor) {
  const char* term = std::getenv("TERM");
  return isatty(descriptor) != 0 &&
         (term == nullptr || std::strcmp(term, "dumb") != 0);
}

size_t TerminalWidth() {
  winsize size = {};
  const bool known = ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0;
  return known && size.ws_col > 0 ? size.ws_col : 80;
}

}  // namespace

Console::Console()
    : shows_progress_(IsCapableTerminal(STDERR_FILENO)),
      color_(IsCapableTerminal(STDOUT_FILENO) &&
             std::getenv("NO_COLOR") == nullptr),
      next_progress_(std::chrono::steady_clock::now() + kProgressPeriod) {}

Console::~Console() { HideProgress(); }

absl::Status Console::Print(std::string_view text) {
  const std::lock_guard lock(mutex_);
  EraseProgress();
  while (!text.empty()) {
    const ssize_t written = write(STDOUT_FILENO, text.data(), text.size());
    if (written >= 0) {
      text.remove_prefix(written);
    } else if (errno != EINTR) {
      return absl::DataLossError(absl::StrCat(
          "cannot write to standard output: ", std::strerror(errno)));
    }
  }
  return absl::OkStatus();
}

bool Console::OutputIsClosed() const {
  pollfd output = {STDOUT_FILENO, 0, 0};
  return poll(&output, 1, /*timeout=*/0) > 0 && (output.revents & POLLERR) != 0;
}

void Console::Note(std::string_view message) {
  const std::lock_guard lock(mutex_);
  EraseProgress();
  std::fprintf(stderr, "rigcal: %s\n", PrintableLines(message).c_str());
}

void Console::Warn(std::string_view message) {
  Note("warning: " + std::string(message));
}

bool Console::ProgressIsDue() const {
  if (!shows_progress_) return false;
  const std::lock_guard lock(mutex_);
  return std::chrono::steady_clock::now() >= next_progress_;
}

void Console::ShowProgress(std::optional<double> fraction,
                           std::string_view label) {
  if (!shows_progress_) return;
  std::string line;
  if (fraction.has_value()) {
    const double done = *fraction > 0 ? std::min(*fraction, 1.0) : 0.0;
    line = absl::StrFormat("[%-*s] %3.0f%%  ", kBarCells,
                           std::string(done * kBarCells, '#'), 100 * done);
  }
  line += label;
  // A line that wrapped could not be erased.
  line.resize(std::min(line.size(), TerminalWidth() - 1));
  const std::lock_guard lock(mutex_);
  std::fprintf(stderr, "%s%s", kEraseLine, line.c_str());
  progress_is_drawn_ = true;
  next_progress_ = std::chrono::steady_clock::now() + kProgressPeriod;
}

void Console::HideProgress() {
  const std::lock_guard lock(mutex_);
  EraseProgress();
}

bool Console::Confirm(std::string_view question) {
  if (isatty(STDIN_FILENO) == 0 || isatty(STDERR_FILENO) == 0) return true;
  const std::lock_guard lock(mutex_);
  std::fprintf(stderr, "%s [y/N] ", Printable(question).c_str());
  const int answer = std::getchar();
  return answer == 'y' || answer == 'Y';
}

void Console::EraseProgress() {
  if (progress_is_drawn_) std::fputs(kEraseLine, stderr);
  progress_is_drawn_ = false;
}

void CatchInterrupts() {
  struct sigaction action = {};
  action.sa_handler = OnSignal;
  sigaction(SIGINT, &action, nullptr);
  sigaction(SIGTERM, &action, nullptr);
}

bool Interrupted() { return interrupted; }

}  // namespace rigcal::cli
