// Early returns for absl::Status, which Abseil does not ship.
#ifndef RIGCAL_SERVER_STATUS_MACROS_H_
#define RIGCAL_SERVER_STATUS_MACROS_H_

#include "absl/status/status.h"

// Takes a Status; for a StatusOr, pass its status().
#define RIGCAL_RETURN_IF_ERROR(expression)                                    \
  do {                                                                        \
    if (absl::Status returned_status = (expression); !returned_status.ok()) { \
      return returned_status;                                                 \
    }                                                                         \
  } while (false)

#endif  // RIGCAL_SERVER_STATUS_MACROS_H_
