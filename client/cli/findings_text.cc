#include "rigcal/client/cli/findings_text.h"

#include <algorithm>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "rigcal/client/cli/text.h"
#include "rigcal/server/page/page_data.h"

namespace rigcal::cli {
namespace {

constexpr int kNoObstacle = 4;

// The lower, the sooner it must be seen to.
int Urgency(FindingCode code) {
  using enum FindingCode;
  if (page::SeverityOf(code) == page::Severity::kFault) return 0;
  if (code == kScaleUnknown) return 1;
  if (code == kPositionUnobserved || code == kOrientationUnobserved) return 2;
  return code == kNeedsMotion || code == kNotDriving ? 3 : kNoObstacle;
}

std::string Gist(const Finding& finding) {
  if (finding.code == FindingCode::kNeedsMotion) return "";
  std::string gist =
      absl::StrReplaceAll(finding.message, {{finding.imu_id, ""}});
  std::erase_if(gist, [](char c) { return !absl::ascii_isalpha(c); });
  return gist;
}

struct Entry {
  const Finding* first = nullptr;
  std::string imus;
};

std::string Text(const Entry& entry) {
  return absl::StrCat("  ", std::string(Name(entry.first->code)),
                      entry.imus.empty() ? "" : "  ", Printable(entry.imus),
                      "\n", Wrap(entry.first->message, 4));
}

}  // namespace

FindingsText DescribeFindings(const Health& health) {
  std::vector<Entry> entries;
  for (const Finding& finding : health.findings) {
    const auto same = std::ranges::find_if(entries, [&](const Entry& entry) {
      // How far each IMU has moved is worth a line of its own.
      return entry.first->code == finding.code &&
             finding.code != FindingCode::kMountMoved &&
             Gist(*entry.first) == Gist(finding);
    });
    if (same == entries.end()) {
      entries.push_back({&finding, finding.imu_id});
    } else if (!finding.imu_id.empty()) {
      absl::StrAppend(&same->imus, same->imus.empty() ? "" : ", ",
                      finding.imu_id);
    }
  }
  FindingsText text;
  const auto most_urgent = std::ranges::min_element(
      entries, {},
      [](const Entry& entry) { return Urgency(entry.first->code); });
  if (health.state < CalibrationState::kCalibrated &&
      most_urgent != entries.end() &&
      Urgency(most_urgent->first->code) < kNoObstacle) {
    text.obstacle = Text(*most_urgent);
    entries.erase(most_urgent);
  }
  for (const Entry& entry : entries) text.others += Text(entry);
  return text;
}

}  // namespace rigcal::cli
