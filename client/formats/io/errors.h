// How the readers fail, and pass a failure on.
#ifndef RIGCAL_CLIENT_FORMATS_IO_ERRORS_H_
#define RIGCAL_CLIENT_FORMATS_IO_ERRORS_H_

#include <utility>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "rigcal/client/formats/input_options.h"
#include "rigcal/client/formats/text/strings.h"

#define RIGCAL_FORMATS_TRY(expression)                    \
  do {                                                    \
    if (absl::Status tried = (expression); !tried.ok()) { \
      return tried;                                       \
    }                                                     \
  } while (false)

// Declares `name` as the value of an absl::StatusOr, or returns its error.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define RIGCAL_FORMATS_LET(name, expression)      \
  auto name##_or = (expression);                  \
  if (!name##_or.ok()) return name##_or.status(); \
  auto& name = *name##_or
// NOLINTEND(bugprone-macro-parentheses)

namespace rigcal::formats {

// Messages quote files, so each is made safe for a terminal here.

template <typename... Parts>
absl::Status BadInput(const Parts&... parts) {
  return absl::FailedPreconditionError(Printable(absl::StrCat(parts...)));
}

template <typename... Parts>
absl::Status BadOption(const Parts&... parts) {
  return absl::InvalidArgumentError(Printable(absl::StrCat(parts...)));
}

template <typename... Parts>
void Warn(const WarningSink& sink, const Parts&... parts) {
  if (sink) sink(Printable(absl::StrCat(parts...)));
}

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_IO_ERRORS_H_
