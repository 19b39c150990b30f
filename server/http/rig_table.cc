#include "rigcal/server/http/rig_table.h"

#include <algorithm>
#include <utility>

#include "absl/strings/ascii.h"

namespace rigcal::server {
namespace {

size_t ShelfOf(const RigSummary& rig) {
  return 2 * static_cast<size_t>(rig.condition) + (rig.suspected ? 0 : 1);
}

// The ids that begin with `start`, or only that one.
struct IdRange {
  std::string_view start;
  bool is_prefix = false;

  bool Holds(std::string_view id) const {
    return is_prefix ? id.starts_with(start) : id == start;
  }
};

// In order, and none overlaps another.
std::vector<IdRange> RangesOf(const Grant& grant) {
  std::vector<IdRange> all;
  all.reserve(grant.rigs.size());
  for (std::string_view rig : grant.rigs) {
    const bool is_prefix = rig.ends_with('*');
    all.push_back({rig.substr(0, rig.size() - is_prefix), is_prefix});
  }
  std::ranges::sort(all, {}, [](const IdRange& range) {
    return std::pair(range.start, !range.is_prefix);
  });
  std::vector<IdRange> apart;
  for (const IdRange& range : all) {
    if (apart.empty() || !apart.back().Holds(range.start)) {
      apart.push_back(range);
    }
  }
  return apart;
}

bool HoldsInEitherCase(std::string_view id, std::string_view sought) {
  const auto same = [](char a, char b) {
    return absl::ascii_tolower(a) == absl::ascii_tolower(b);
  };
  return sought.empty() || std::search(id.begin(), id.end(), sought.begin(),
                                       sought.end(), same) != id.end();
}

void KeepFirst(const RigQuery& query, std::vector<SharedSummary>& rigs) {
  if (query.order == RigQuery::Order::kSteady) {
    std::ranges::sort(rigs, {}, [](const SharedSummary& rig) {
      return std::pair<Condition, std::string_view>(
          std::min(rig->condition, Condition::kSilent), rig->id);
    });
  }
  rigs.resize(std::min(rigs.size(), query.limit));
}

}  // namespace

void RigTable::Put(RigSummary rig) {
  const auto shared = std::make_shared<const RigSummary>(std::move(rig));
  const std::lock_guard lock(mutex_);
  for (Shelf& shelf : shelves_) shelf.erase(shared->id);
  shelves_[ShelfOf(*shared)].emplace(shared->id, shared);
}

void RigTable::Erase(std::string_view id) {
  const std::lock_guard lock(mutex_);
  for (Shelf& shelf : shelves_) shelf.erase(id);
}

SharedSummary RigTable::Find(std::string_view id) const {
  const std::lock_guard lock(mutex_);
  for (const Shelf& shelf : shelves_) {
    if (const auto it = shelf.find(id); it != shelf.end()) return it->second;
  }
  return nullptr;
}

std::vector<std::string> RigTable::IdsBetween(
    std::string_view after, std::optional<std::string_view> last) const {
  const std::lock_guard lock(mutex_);
  std::vector<std::string> ids;
  for (const Shelf& shelf : shelves_) {
    for (auto it = shelf.upper_bound(after);
         it != shelf.end() && (!last || it->first <= *last); ++it) {
      ids.emplace_back(it->first);
    }
  }
  return ids;
}

RigSelection RigTable::Select(const Grant& grant, const RigQuery& query) const {
  const std::vector<IdRange> ranges = RangesOf(grant);
  const bool takes_whole_shelves = grant.CoversAll() && query.search.empty();
  RigSelection selection;
  const std::lock_guard lock(mutex_);
  for (size_t index = 0; index < shelves_.size(); ++index) {
    const Shelf& shelf = shelves_[index];
    const size_t condition = index / 2;
    const bool is_wanted = query.condition.empty() ||
                           query.condition == kConditionNames[condition];
    size_t covered = 0;
    size_t matching = 0;
    for (const IdRange& range : ranges) {
      for (auto it = shelf.lower_bound(range.start);
           it != shelf.end() && range.Holds(it->first); ++it) {
        if (takes_whole_shelves && covered == query.limit) break;
        ++covered;
        if (is_wanted && HoldsInEitherCase(it->first, query.search) &&
            ++matching <= query.limit) {
          selection.rigs.push_back(it->second);
        }
      }
    }
    if (takes_whole_shelves) covered = matching = shelf.size();
    selection.counts[condition] += covered;
    if (is_wanted) selection.matching += matching;
  }
  KeepFirst(query, selection.rigs);
  return selection;
}

}  // namespace rigcal::server
