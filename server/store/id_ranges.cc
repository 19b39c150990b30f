#include "rigcal/server/store/id_ranges.h"

#include <algorithm>

namespace rigcal::server {
namespace {

// The last character of Unicode, more often than an id has room for.
std::string BeyondEveryId() {
  std::string text;
  for (int i = 0; i < 33; ++i) text += "\U0010FFFF";
  return text;
}

}  // namespace

std::vector<IdRange> RangesOf(const RigPatterns& rigs) {
  std::vector<IdRange> all;
  for (const std::string& rig : rigs) {
    if (rig.ends_with('*')) {
      const std::string prefix = rig.substr(0, rig.size() - 1);
      all.push_back({prefix, prefix + BeyondEveryId()});
    } else {
      all.push_back({rig, rig});
    }
  }
  std::ranges::sort(all, {}, &IdRange::first);
  std::vector<IdRange> ranges;
  for (IdRange& range : all) {
    if (ranges.empty() || range.first > ranges.back().last) {
      ranges.push_back(std::move(range));
    } else {
      ranges.back().last = std::max(ranges.back().last, range.last);
    }
  }
  return ranges;
}

bool Contains(std::span<const IdRange> ranges, const std::string& rig_id) {
  const auto range =
      std::ranges::lower_bound(ranges, rig_id, {}, &IdRange::last);
  return range != ranges.end() && range->first <= rig_id;
}

}  // namespace rigcal::server
