#include "rigcal/client/cli/tally_text.h"

#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"

namespace rigcal::cli {

std::string DescribeTally(const SampleTally& tally, uint64_t lost) {
  if (tally.received + lost == 0) return "there were no samples";
  std::vector<std::string> reasons;
  for (const auto& [count, reason] : {
           std::pair(tally.repeated, "seen before"),
           std::pair(tally.older, "older than the rig's newest log"),
           std::pair(tally.late, "late or stamped out of line"),
           std::pair(tally.non_finite, "not finite"),
           std::pair(tally.faulty, "clipped or of a faulty sensor"),
           std::pair(tally.waiting, "waiting for later samples"),
           std::pair(lost, "lost from the server's store"),
       }) {
    if (count > 0) reasons.push_back(absl::StrCat(count, " ", reason));
  }
  if (reasons.empty()) return absl::StrCat("used all ", tally.used, " samples");
  return absl::StrCat("used ", tally.used, " of ", tally.received + lost,
                      " samples: ", absl::StrJoin(reasons, ", "));
}

}  // namespace rigcal::cli
