#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <map>
#include <string>
#include <utility>
#include <vector>

#include "rigcal/server/fleet_view.h"
#include "rigcal/server/http/fleet_follower.h"
#include "rigcal/server/http/rig_table.h"

namespace rigcal::server {
namespace {

using ::testing::ElementsAre;

// Pages have two rigs.
class FakeFleet : public FleetView {
 public:
  void Store(const std::string& id, v1::Health::State state) {
    rigs[id].set_rig_id(id);
    rigs[id].mutable_estimate()->mutable_health()->set_state(state);
    changes.rig_ids.insert(id);
  }

  absl::StatusOr<v1::Rig> GetRig(const Grant&, const std::string& id) override {
    ++rigs_read;
    if (errors.contains(id)) return errors[id];
    if (!rigs.contains(id)) return absl::NotFoundError(id);
    return rigs[id];
  }
  absl::StatusOr<v1::ListRigsResponse> ListRigs(
      const Grant&, const v1::ListRigsRequest& request) override {
    v1::ListRigsResponse page;
    auto it = rigs.upper_bound(request.page_token());
    for (; it != rigs.end() && page.rigs_size() < 2; ++it) {
      if (errors.contains(it->first)) return errors[it->first];
      *page.add_rigs() = it->second;
      ++rigs_read;
    }
    if (it != rigs.end()) page.set_next_page_token(page.rigs(1).rig_id());
    return page;
  }
  absl::StatusOr<v1::ListEventsResponse> ListEvents(
      const Grant&, const v1::ListEventsRequest&) override {
    return newest_events;
  }
  FleetChanges TakeChanges() override {
    return std::exchange(changes, {.all = false});
  }
  absl::Status Readiness() const override { return absl::OkStatus(); }

  MOCK_METHOD(absl::StatusOr<Grant>, Authorize, (std::string_view, Role),
              (override));
  MOCK_METHOD(absl::StatusOr<v1::ListHistoryResponse>, ListHistory,
              (const Grant&, const v1::ListHistoryRequest&), (override));
  MOCK_METHOD(absl::StatusOr<v1::ListTripsResponse>, ListTrips,
              (const Grant&, const v1::ListTripsRequest&), (override));
  MOCK_METHOD(absl::StatusOr<std::vector<v1::Estimate>>, SampleHistory,
              (const Grant&, const std::string&, uint64_t, int), (override));
  MOCK_METHOD(ServiceStats, Stats, (), (const, override));

  std::map<std::string, v1::Rig> rigs;
  std::map<std::string, absl::Status> errors;
  v1::ListEventsResponse newest_events;
  FleetChanges changes;
  int rigs_read = 0;
};

class FleetIndexTest : public testing::Test {
 protected:
  FleetIndexTest() {
    for (const char* id : {"bus", "car-1", "car-2", "car-3", "Van"}) {
      fleet_.Store(id, v1::Health::CALIBRATED);
    }
    fleet_.Store("car-2", v1::Health::DRIFTED);
  }

  // Returns whether every read worked.
  bool Sweep() {
    bool worked = follower_.BeginSweep().ok();
    while (follower_.in_sweep()) worked &= follower_.Step().ok();
    return worked;
  }

  RigSelection Select(std::vector<std::string> rigs, const RigQuery& query) {
    return table_.Select({.rigs = std::move(rigs)}, query);
  }
  std::vector<std::string> Ids(std::vector<std::string> rigs = {"*"},
                               const RigQuery& query = {.limit = 10}) {
    std::vector<std::string> ids;
    for (const SharedSummary& rig : Select(std::move(rigs), query).rigs) {
      ids.push_back(rig->id);
    }
    return ids;
  }

  FakeFleet fleet_;
  RigTable table_;
  FleetFollower follower_{fleet_, table_};
};

TEST_F(FleetIndexTest, OnlyChangedRigsAreReadAgain) {
  ASSERT_TRUE(Sweep());
  EXPECT_EQ(std::exchange(fleet_.rigs_read, 0), 5);
  fleet_.Store("bus", v1::Health::DRIFTED);
  fleet_.rigs.erase("Van");
  fleet_.changes.rig_ids.insert("Van");
  ASSERT_TRUE(Sweep());
  ASSERT_TRUE(Sweep());
  EXPECT_EQ(fleet_.rigs_read, 2);
  EXPECT_THAT(Ids(), ElementsAre("bus", "car-2", "car-1", "car-3"));
}

TEST_F(FleetIndexTest, AFullPassDropsTheRigsThatAreGone) {
  ASSERT_TRUE(Sweep());
  for (const char* id : {"Van", "car-1", "car-3"}) fleet_.rigs.erase(id);
  fleet_.changes.all = true;
  ASSERT_TRUE(Sweep());
  EXPECT_THAT(Ids(), ElementsAre("car-2", "bus"));
}

TEST_F(FleetIndexTest, APassThatFailsKeepsTheRigsAndHoldsUpNoChange) {
  ASSERT_TRUE(Sweep());
  const double read_unix_s = follower_.read_unix_s();
  fleet_.changes.all = true;
  fleet_.errors["car-1"] = absl::UnavailableError("away");
  EXPECT_FALSE(Sweep());
  fleet_.Store("car-3", v1::Health::DRIFTED);
  EXPECT_FALSE(Sweep());
  EXPECT_THAT(Ids(), ElementsAre("car-2", "car-3", "Van", "bus", "car-1"));
  EXPECT_EQ(follower_.read_unix_s(), read_unix_s);
  fleet_.errors.clear();
  EXPECT_TRUE(Sweep());
  EXPECT_NE(follower_.read_unix_s(), read_unix_s);
}

TEST_F(FleetIndexTest, AChangeThatCouldNotBeReadIsReadLater) {
  ASSERT_TRUE(Sweep());
  fleet_.Store("bus", v1::Health::DRIFTED);
  fleet_.errors["bus"] = absl::UnavailableError("away");
  EXPECT_FALSE(Sweep());
  fleet_.errors.clear();
  EXPECT_TRUE(Sweep());
  EXPECT_EQ(table_.Find("bus")->condition, Condition::kDrifted);
}

TEST_F(FleetIndexTest, DamageIsSaidAndEndsNoAlarm) {
  ASSERT_TRUE(Sweep());
  for (const char* id : {"bus", "car-2"}) {
    fleet_.errors[id] = absl::DataLossError("torn");
    fleet_.changes.rig_ids.insert(id);
  }
  EXPECT_TRUE(Sweep());
  EXPECT_EQ(table_.Find("bus")->condition, Condition::kFaulty);
  EXPECT_EQ(table_.Find("car-2")->condition, Condition::kDrifted);
  EXPECT_EQ(table_.Find("car-2")->damage, "torn");
}

TEST_F(FleetIndexTest, AnAlarmIsReadOnceAndBeforeItsTurn) {
  v1::Event& alarm = *fleet_.newest_events.add_events();
  alarm.set_event_id(2'000'000'000'000'001);
  alarm.set_type(v1::Event::MOUNT_MOVED);
  alarm.set_rig_id("car-2");
  ASSERT_TRUE(follower_.BeginSweep().ok());
  ASSERT_TRUE(follower_.ReadAlarms().ok());
  ASSERT_TRUE(follower_.ReadAlarms().ok());
  EXPECT_THAT(Ids(), ElementsAre("car-2"));
  EXPECT_EQ(fleet_.rigs_read, 1);
  EXPECT_EQ(follower_.read_unix_s(), 0);
}

TEST_F(FleetIndexTest, AGrantSeesEachOfItsRigsOnce) {
  ASSERT_TRUE(Sweep());
  const std::vector<std::string> rigs = {"car-3", "car-*", "car*", "car",
                                         "bu",    "Van",   "Van"};
  EXPECT_THAT(Ids(rigs), ElementsAre("car-2", "Van", "car-1", "car-3"));
  EXPECT_THAT(Select(rigs, {}).counts, ElementsAre(1, 0, 0, 0, 3));
  EXPECT_THAT(Ids({}), ElementsAre());
}

TEST_F(FleetIndexTest, ALimitOrAFilterChangesNoCount) {
  fleet_.Store("car-3", v1::Health::CONVERGING);
  ASSERT_TRUE(Sweep());
  EXPECT_THAT(Ids({"*"}, {.limit = 2}), ElementsAre("car-2", "car-3"));
  EXPECT_THAT(Ids({"*"}, {.order = RigQuery::Order::kSteady, .limit = 2}),
              ElementsAre("car-2", "Van"));
  EXPECT_THAT(Ids({"*"}, {.limit = 2, .search = "vA"}), ElementsAre("Van"));
  const RigSelection some =
      Select({"*"}, {.limit = 1, .condition = "calibrated"});
  EXPECT_EQ(some.matching, 3);
  EXPECT_THAT(some.counts, ElementsAre(1, 0, 0, 1, 3));
}

}  // namespace
}  // namespace rigcal::server
