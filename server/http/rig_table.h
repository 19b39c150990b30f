// The summaries of all rigs, kept in the orders in which they are asked for.
#ifndef RIGCAL_SERVER_HTTP_RIG_TABLE_H_
#define RIGCAL_SERVER_HTTP_RIG_TABLE_H_

#include <array>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "rigcal/server/access/grant.h"
#include "rigcal/server/http/rig_summary.h"

namespace rigcal::server {

using SharedSummary = std::shared_ptr<const RigSummary>;

struct RigQuery {
  enum class Order {
    // By condition, then the suspected first, then by id.
    kTroubledFirst,
    // The drifted, the faulty, and then all others by id alone, so that the
    // choice does not change whenever a vehicle is parked.
    kSteady,
  };
  Order order = Order::kTroubledFirst;
  size_t limit = 0;
  // Only rigs whose id holds this, in either case.
  std::string search = {};
  // If not empty, only rigs in the condition of this name.
  std::string condition = {};
};

struct RigSelection {
  // Of all the grant's rigs, by condition.
  std::array<size_t, kConditionNames.size()> counts = {};
  // Those that the query allows, and the first of them.
  size_t matching = 0;
  std::vector<SharedSummary> rigs;
};

// Thread-safe.
class RigTable {
 public:
  void Put(RigSummary rig);
  void Erase(std::string_view id);

  // Null if there is no such rig.
  SharedSummary Find(std::string_view id) const;
  // The ids after `after`, up to and with `last` if there is one.
  std::vector<std::string> IdsBetween(
      std::string_view after, std::optional<std::string_view> last) const;
  // It never visits a rig outside the grant. For a grant of all rigs, and
  // without a search, it visits only a few times the limit.
  RigSelection Select(const Grant& grant, const RigQuery& query) const;

 private:
  // The key is the value's id.
  using Shelf = std::map<std::string_view, SharedSummary>;

  mutable std::mutex mutex_;
  // Two for each condition: the suspected rigs, and the others.
  std::array<Shelf, 2 * kConditionNames.size()> shelves_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_HTTP_RIG_TABLE_H_
