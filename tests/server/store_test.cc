// The contract that every kind of store keeps.
#include "rigcal/server/store/store.h"

#include <gmock/gmock.h>

#include <condition_variable>
#include <thread>

#include "rigcal/server/store/schema.h"
#include "rigcal/tests/server/open_store.h"

namespace rigcal::server {
namespace {

using std::chrono::hours;
using testing::ElementsAre;
using testing::IsEmpty;

class StoreTest : public WithOpenStore {};
INSTANTIATE_TEST_SUITE_P(Each, StoreTest, WithEachStore::Kinds(),
                         WithEachStore::KindName);

TEST_P(StoreTest, AStateIsItsCheckpointAndTheLogSince) {
  const RigWrite first = Step(Open("a"));
  Keep(first);
  const Fence after_first = Now("a").fence;
  const RigWrite second = Step(Now("a"));
  Keep(second);
  if (is_durable()) Reopen();

  StoredRig stored = store_->Load("a").value();
  EXPECT_EQ(stored.checkpoint.value().state, "fresh");
  EXPECT_THAT(stored.log, ElementsAre(first.batches, second.batches));
  EXPECT_EQ(stored.header.last_batch, 2);
  stored = store_->Load("a", after_first).value();
  EXPECT_FALSE(stored.checkpoint);
  EXPECT_THAT(stored.log, ElementsAre(second.batches));

  RigWrite third = Step(Now("a"));
  third.checkpoint = CheckpointOf(std::string(500'000, '\xff'));
  Keep(third);
  stored = store_->Load("a", after_first).value();
  EXPECT_TRUE(stored.checkpoint.value().state == third.checkpoint->state);
  EXPECT_THAT(stored.log, IsEmpty());
  EXPECT_THAT(History("a"), ElementsAre(1, 2, 3));
}

TEST_P(StoreTest, AStaleOwnerWritesNothing) {
  const RigHeader stale = Open("a");
  const RigHeader owner = Open("a");
  EXPECT_TRUE(absl::IsAborted(Write(WithEvent(Step(stale)))));
  EXPECT_THAT(History("a"), IsEmpty());
  EXPECT_THAT(Events().items, IsEmpty());
  Keep(Step(owner));
  EXPECT_TRUE(absl::IsAborted(Write(Step(owner)))) << "stored twice";
}

TEST_P(StoreTest, OneRigsFaultLeavesTheRestOfItsGroupStored) {
  RigWrite stale = Step(Open("stale"));
  Open("stale");
  RigWrite faulty = Step(Open("faulty"));
  faulty.estimates.push_back(faulty.current);
  RigWrite sound = WithEvent(Step(Open("sound")));
  const auto fates = store_->Write(std::array{&sound, &faulty, &stale});
  EXPECT_TRUE(fates[0].ok()) << fates[0];
  EXPECT_TRUE(absl::IsInternal(fates[1])) << fates[1];
  EXPECT_TRUE(absl::IsAborted(fates[2])) << fates[2];
  EXPECT_THAT(History("sound"), ElementsAre(1));
  EXPECT_THAT(History("faulty"), IsEmpty());
  EXPECT_THAT(Ids(Events()), ElementsAre(1));
  EXPECT_TRUE(store_->Health().ok());
}

TEST_P(StoreTest, AnUploadResumesUntilANewerOneHasTakenTheRig) {
  Keep(Step(Open("a", "old")));
  EXPECT_EQ(store_->Claim("a", "old", 0).value().last_batch, 1);
  EXPECT_EQ(store_->Claim("a", "old", 9).value().last_batch, 9);
  const RigHeader newer = Open("a", "new");
  EXPECT_EQ(newer.last_batch, 0);
  EXPECT_EQ(newer.sequence, 1);
  EXPECT_TRUE(absl::IsAborted(store_->Claim("a", "old", 1).status()));
  Keep(Step(newer));
}

TEST_P(StoreTest, DeletingLeavesOneEventAndFencesTheUpload) {
  Keep(WithEvent(Step(Open("a"))));
  Keep(WithEvent(Step(Open("b"))));
  const RigHeader before = Now("a");
  ASSERT_TRUE(store_->Delete("a").ok());
  EXPECT_TRUE(absl::IsNotFound(store_->GetRig("a").status()));
  EXPECT_TRUE(absl::IsNotFound(store_->Delete("a")));
  EXPECT_THAT(Ids(Events()), ElementsAre(2, 3));
  EXPECT_EQ(Events().items[1].type(), v1::Event::DELETED);
  EXPECT_TRUE(absl::IsAborted(Create("a", "u")));

  Keep(Step(Open("a", "another"), 0));
  EXPECT_TRUE(absl::IsAborted(Write(Step(before))));
  EXPECT_THAT(History("a"), IsEmpty());
  EXPECT_THAT(History("b"), ElementsAre(1));
}

TEST_P(StoreTest, TheLimitOnRigsRefusesOnlyNewOnes) {
  EXPECT_TRUE(Create("a", "u", 1).ok());
  EXPECT_TRUE(absl::IsResourceExhausted(Create("b", "u", 1)));
  EXPECT_TRUE(absl::IsNotFound(store_->GetRig("b").status()));
  EXPECT_TRUE(Create("a", "u", 1).ok());
}

TEST_P(StoreTest, AnAmendmentSeesWhatItLacksAndOvertakesTheOwner) {
  const RigHeader known = Open("a");
  Keep(Step(known));
  const RigWrite owners_next = Step(Now("a"));
  const auto amend = [](const StoredRig& news) {
    EXPECT_EQ(news.log.size(), 1);
    return Step(news.header);
  };
  EXPECT_TRUE(store_->Amend("a", known.fence, amend).ok());
  EXPECT_TRUE(absl::IsAborted(Write(owners_next)));
  EXPECT_EQ(Now("a").fence.epoch, known.fence.epoch);
}

TEST_P(StoreTest, RigsAreListedInByteOrderWhateverTheirNames) {
  const std::vector<std::string> ids = {"$1", "'); DROP TABLE rigs; --", "B",
                                        "a", "ä"};
  for (const int i : {3, 0, 4, 2, 1}) Open(ids[i]);
  std::vector<std::string> listed = {""};
  for (bool more = true; more;) {
    const auto page = store_->ListRigs(listed.back(), 2, {"*"}).value();
    for (const auto& item : page.items) listed.push_back(item.rig.rig_id());
    more = page.more;
  }
  EXPECT_EQ(std::vector(listed.begin() + 1, listed.end()), ids);
  const auto filtered = store_->ListRigs("", 1, {"a"}).value();
  EXPECT_EQ(filtered.items.at(0).rig.rig_id(), "a");
  EXPECT_FALSE(filtered.more);
}

TEST_P(StoreTest, HistoryIsReadByTimePageOrSample) {
  Keep(Step(Open("a"), 9));
  HistoryQuery query = {.rig_id = "a",
                        .first_ns = 3 * kSecondNs,
                        .last_ns = 6 * kSecondNs,
                        .limit = 2};
  auto page = store_->ListHistory(query).value();
  EXPECT_THAT(Sequences(page.items), ElementsAre(3, 4));
  EXPECT_TRUE(page.more);
  query.after_sequence = 4;
  page = store_->ListHistory(query).value();
  EXPECT_THAT(Sequences(page.items), ElementsAre(5, 6));
  EXPECT_FALSE(page.more);
  const auto sample = [&](uint64_t after, int count) {
    return Sequences(store_->SampleHistory("a", after, count).value());
  };
  EXPECT_THAT(sample(0, 3), ElementsAre(1, 5, 9));
  EXPECT_THAT(sample(7, 50), ElementsAre(8, 9));
  EXPECT_THAT(sample(0, 1), ElementsAre(9));
  EXPECT_THAT(sample(9, 5), IsEmpty());
}

TEST_P(StoreTest, APageOfLargeEstimatesFitsInAMessage) {
  RigWrite write = Step(Open("a"), 50);
  for (SharedEstimate& estimate : write.estimates) {
    v1::Estimate large = *estimate;
    large.add_imus()->set_imu_id(std::string(100'000, 'x'));
    estimate = SharedEstimate(large);
  }
  Keep(write);
  const auto page = store_->ListHistory({.rig_id = "a", .limit = 50}).value();
  EXPECT_TRUE(page.more);
  EXPECT_LT(page.items.size() * 100'000, 4 << 20);
}

TEST_P(StoreTest, EventsAreReadFromACursorInEitherOrder) {
  for (const char* id : {"a", "b", "a", "b", "a"})
    Keep(WithEvent(Step(Open(id))));
  EXPECT_EQ(store_->LastEventId().value(), 5);
  EXPECT_THAT(Ids(Events({.rig_id = "a", .cursor = 1, .limit = 9})),
              ElementsAre(3, 5));
  EXPECT_THAT(Ids(Events({.newest_first = true, .limit = 2})),
              ElementsAre(5, 4));
  EventPage page = Events({.rigs = {"b"}, .limit = 1});
  EXPECT_THAT(Ids(page), ElementsAre(2));
  EXPECT_TRUE(page.more);
  page = Events({.rigs = {"b"}, .cursor = page.cursor, .limit = 1});
  EXPECT_THAT(Ids(page), ElementsAre(4));
  EXPECT_FALSE(page.more);
}

TEST_P(StoreTest, ACursorMissesNoEventOfConcurrentWriters) {
  constexpr size_t kWrites = 25;
  std::vector<std::jthread> writers;
  for (const char* id : {"a", "b", "c"}) {
    Open(id);
    writers.emplace_back([this, id] {
      for (size_t i = 0; i < kWrites; ++i) Keep(WithEvent(Step(Now(id))));
    });
  }
  for (uint64_t cursor = 0; cursor < 3 * kWrites && !HasFailure();) {
    for (const uint64_t id : Ids(Events({.cursor = cursor, .limit = 9}))) {
      ASSERT_EQ(id, ++cursor);
    }
    std::this_thread::yield();
  }
}

TEST_P(StoreTest, ThinningKeepsMinutesThenHoursThenOnlyWhatMatters) {
  RigWrite first = WithEvent(Step(Open("a"), 7));
  first.accepted = first.estimates[2];
  Keep(first);
  Keep(Step(Now("a"), 3600));
  const Retention retention = {hours(1), hours(2), hours(3)};
  const auto thin_after = [&](int64_t ms) {
    now_ms_ += ms;
    while (store_->Thin(retention).value()) continue;
    return History("a");
  };
  EXPECT_EQ(thin_after(kHourMs - 1).size(), 1000) << "a full page";
  EXPECT_EQ(thin_after(2).size(), 60 + 2);
  EXPECT_THAT(thin_after(kHourMs), ElementsAre(7, 3600, 3607));
  EXPECT_THAT(thin_after(kHourMs), ElementsAre(7, 3607));
  EXPECT_EQ(Events().items.size(), 1);
  EXPECT_EQ(Rig("a").accepted().sequence(), 3);
}

TEST_P(StoreTest, NotesOutlastCheckpointsAndAreNoPartOfTheLog) {
  RigWrite write = Step(Open("a"));
  EXPECT_EQ(store_->Load("a").value().notes.upload_id(), "");
  for (const char* upload_id : {"old", "new"}) {
    write.notes.emplace().set_upload_id(upload_id);
    Keep(write);
    write = Step(Now("a"));
  }
  write.checkpoint = CheckpointOf("later");
  Keep(write);
  if (is_durable()) Reopen();
  EXPECT_EQ(store_->ReadConfig("a").value().notes.upload_id(), "new");
  EXPECT_EQ(store_->Load("a", Now("a").fence).value().notes.upload_id(), "new");
  EXPECT_THAT(store_->Load("a").value().log, IsEmpty());
}

TEST_P(StoreTest, TripsAreFoundInAWholeAndInAThinnedHistory) {
  // As an earlier release left them, of no trip.
  Keep(Step(Open("a"), 5));
  Numbers ends;
  for (const int length : {1, 130, 1, 1, 2, 61, 17}) {
    RigWrite write = Step(Now("a"), length);
    for (SharedEstimate& estimate : write.estimates) {
      v1::Estimate in_trip = *estimate;
      in_trip.mutable_trip()->set_number(ends.size() + 1);
      estimate = SharedEstimate(in_trip);
    }
    if (!ends.empty()) write.trip_ends = {ends.back()};
    ends.push_back(write.current->sequence());
    Keep(write);
  }
  const auto list = [&](bool newest_first, int limit) {
    Numbers found;
    for (TripQuery query = {"a", 0, newest_first, limit};;) {
      const auto page = store_->ListTrips(query).value();
      for (const auto& last : page.items) found.push_back(last.sequence());
      if (!page.more) return found;
      query.cursor = page.items.back().trip().number();
    }
  };
  const auto of_trip = [&](uint64_t number, uint64_t after = 0) {
    const auto page = store_->ListHistory({.rig_id = "a",
                                           .after_sequence = after,
                                           .trip_number = number,
                                           .limit = 1000});
    return Sequences(page.value().items);
  };
  const auto check_lists = [&] {
    for (const int limit : {1, 3, 7}) {
      EXPECT_EQ(list(false, limit), ends);
      EXPECT_EQ(list(true, limit), Numbers(ends.rbegin(), ends.rend()));
    }
    EXPECT_THAT(of_trip(1), ElementsAre(6));
    EXPECT_THAT(of_trip(8), IsEmpty());
    EXPECT_THAT(of_trip(UINT64_MAX), IsEmpty());
  };
  check_lists();
  EXPECT_EQ(of_trip(2).size(), 130);
  EXPECT_THAT(of_trip(2, 134), ElementsAre(135, 136));
  EXPECT_THAT(of_trip(5), ElementsAre(139, 140));

  now_ms_ += kHourMs + 1;
  while (store_->Thin({hours(1), hours(2), hours(3)}).value()) continue;
  check_lists();
  EXPECT_THAT(of_trip(2), ElementsAre(60, 120, 136));
}

TEST_P(StoreTest, EveryAcceptedCalibrationIsKept) {
  Open("a");
  for (const bool accept : {true, true, false}) {
    RigWrite write = Step(Now("a"));
    write.accepted = accept ? write.current : nullptr;
    Keep(write);
    EXPECT_EQ(Rig("a").accepted().sequence(), accept ? Now("a").sequence : 0);
  }
  const auto page =
      store_->ListHistory({.rig_id = "a", .accepted_only = true, .limit = 9});
  EXPECT_THAT(Sequences(page.value().items), ElementsAre(1, 2));
}

TEST_P(StoreTest, SilenceIsRaisedOnceAndClearedBySamples) {
  Open("quiet");
  Open("busy");
  now_ms_ += kHourMs + 1;
  Keep(Step(Now("busy")));
  for (int i = 0; i < 2; ++i)
    EXPECT_TRUE(store_->MarkSilentRigs(hours(1)).ok());
  EXPECT_FALSE(Rig("busy").silent());
  EXPECT_EQ(Rig("quiet").estimate().health().findings().at(0).code(),
            "RIG_SILENT");
  Keep(Step(Now("quiet")));
  EXPECT_FALSE(Rig("quiet").silent());
  const EventPage events = Events();
  ASSERT_EQ(events.items.size(), 2);
  EXPECT_EQ(events.items[0].type(), v1::Event::FINDING_RAISED);
  EXPECT_EQ(events.items[1].type(), v1::Event::FINDING_CLEARED);
}

// What needs a store that something else can reach.
class DurableStoreTest : public StoreTest {};
INSTANTIATE_TEST_SUITE_P(Each, DurableStoreTest,
                         WithEachStore::Kinds({"sqlite"}),
                         WithEachStore::KindName);

TEST_P(DurableStoreTest, DamageIsReportedForItsRigAlone) {
  for (const char* id : {"state", "log", "gap", "estimate", "sound"}) {
    Keep(WithEvent(Step(Open(id))));
  }
  Tamper("UPDATE checkpoints SET state = 'scribble' WHERE rig_key = 1");
  Tamper("UPDATE batch_log SET batches = 'scribble' WHERE rig_key = 2");
  Tamper("DELETE FROM batch_log WHERE rig_key = 3");
  Tamper("UPDATE history SET estimate = 'scribble' WHERE rig_key = 4");
  Tamper("UPDATE events SET event = 'scribble' WHERE event_id = 2");
  for (const char* id : {"state", "log", "gap"}) {
    EXPECT_TRUE(absl::IsDataLoss(store_->Load(id).status())) << id;
  }
  EXPECT_THAT(Rig("estimate").damage(), testing::HasSubstr("estimate 1"));
  EXPECT_TRUE(store_->Load("sound").ok());
  EXPECT_EQ(store_->ListRigs("", 9, {"*"}).value().items.size(), 5);
  EXPECT_THAT(Ids(Events()), ElementsAre(1, 2, 3, 4, 5));
  EXPECT_TRUE(store_->Delete("estimate").ok());
}

TEST_P(DurableStoreTest, AMigrationIsAllOrNothingAndALaterStoreIsRefused) {
  Keep(Step(Open("a")));
  store_.reset();
  std::vector<Migration> later(Migrations().begin(), Migrations().end());
  later.push_back({"ALTER TABLE rigs ADD note {ID}", "NOT SQL"});
  EXPECT_FALSE(Migrate(*Database::Open(location()).value(), later).ok());
  Reopen();
  EXPECT_THAT(History("a"), ElementsAre(1));

  store_.reset();
  later.back().pop_back();
  EXPECT_TRUE(Migrate(*Database::Open(location()).value(), later).ok());
  EXPECT_TRUE(absl::IsFailedPrecondition(
      Store::Open({.location = location()}).status()));
}

TEST_P(DurableStoreTest, ASecondServerIsAReplicaOrIsRefused) {
  std::mutex mutex;
  std::condition_variable heard;
  std::vector<Change> changes;
  const auto other = Store::Open(
      {.location = location(), .observer = [&](const Change& change) {
         const std::lock_guard lock(mutex);
         changes.push_back(change);
         heard.notify_all();
       }});
  ASSERT_EQ(other.ok(), is_shared()) << other.status();
  if (!is_shared()) return;
  // Takes the first such change, and drops those before it.
  const auto await = [&](bool with_events) {
    const auto is_due = [&](const Change& change) {
      return with_events ? change.events : change.rig_id.empty();
    };
    std::unique_lock lock(mutex);
    EXPECT_TRUE(heard.wait_for(lock, std::chrono::minutes(2), [&] {
      std::erase_if(changes, std::not_fn(is_due));
      return !changes.empty();
    }));
    return std::exchange(changes, {}).at(0);
  };
  const RigHeader header = Open("7 ä");
  const std::jthread follower(
      [&](const std::stop_token& stop) { (*other)->FollowReplicas(stop); });
  // It says that it may have missed something.
  await(/*with_events=*/false);
  // Replicas are told after the commit, so the opening may come with this.
  Keep(WithEvent(Step(header)));
  const Change change = await(/*with_events=*/true);
  EXPECT_EQ(change.rig_id, "7 ä");
  EXPECT_TRUE(change.estimate && change.events);
}

}  // namespace
}  // namespace rigcal::server
