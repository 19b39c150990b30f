// What an SQLite store has only in the files beside it.
#include <gmock/gmock.h>

#include <fstream>
#include <random>
#include <thread>

#include "rigcal/tests/server/open_store.h"

namespace rigcal::server {
namespace {

namespace fs = std::filesystem;
using testing::ElementsAre;
using testing::IsEmpty;

class SideLogTest : public WithOpenStore {
 protected:
  fs::path folder() const { return fs::path(location()).parent_path(); }

  std::vector<fs::path> LogFiles() const {
    std::vector<fs::path> files;
    for (const auto& entry : fs::directory_iterator(folder())) {
      if (entry.path().filename().string().starts_with("store.db-log-")) {
        files.push_back(entry.path());
      }
    }
    return files;
  }

  // Opens what a kill would leave now, after `harm`.
  void Crash(const std::function<void()>& harm = [] {}) {
    const fs::path copy = folder().string() + "-crashed";
    fs::copy(folder(), copy);
    store_.reset();
    fs::remove_all(folder());
    fs::rename(copy, folder());
    harm();
    Reopen();
  }

  // Returns their batches.
  std::vector<std::string> Append(const std::string& rig_id, int count) {
    std::vector<std::string> log;
    for (int i = 0; i < count; ++i) {
      RigWrite write = Step(Now(rig_id));
      EXPECT_EQ(store_->Append(std::array{&write})[0], absl::OkStatus());
      log.push_back(write.batches);
    }
    return log;
  }

  void SettleAfter(int64_t ms) {
    now_ms_ += ms;
    while (store_->Settle().value()) continue;
  }
  std::vector<std::string> Log(const std::string& rig_id) {
    return store_->Load(rig_id).value().log;
  }
};

INSTANTIATE_TEST_SUITE_P(Each, SideLogTest, testing::Values("sqlite"),
                         WithEachStore::KindName);

TEST_P(SideLogTest, WhatWasAppendedSurvivesACrashSettledOrNot) {
  Open("a");
  std::vector<std::string> log = Append("a", 3);
  SettleAfter(kHourMs / 60);
  const RigWrite direct = WithEvent(Step(Now("a")));
  Keep(direct);
  log.push_back(direct.batches);
  for (int crash = 0; crash < 2; ++crash) {
    for (const std::string& batches : Append("a", 2)) log.push_back(batches);
    const RigHeader before = Now("a");
    Crash();
    EXPECT_EQ(Now("a").fence, before.fence);
    EXPECT_EQ(Now("a").last_batch, log.size());
    EXPECT_EQ(Rig("a").estimate().sequence(), log.size());
    EXPECT_EQ(Log("a"), log);
  }
  EXPECT_THAT(History("a"), ElementsAre(1, 2, 3, 4, 5, 6, 7, 8));
  EXPECT_EQ(Events().items.size(), 1);
}

TEST_P(SideLogTest, ARecordThatIsTornAtAnyByteIsLeftOut) {
  for (uint64_t cut = 1;; ++cut) {
    Open("a");
    const size_t kept = Log("a").size();
    Append("a", 1);
    const fs::path file = LogFiles().at(0);
    const uint64_t size = fs::file_size(file);
    Crash([&] { fs::resize_file(file, size - cut); });
    ASSERT_EQ(Log("a").size(), kept) << cut;
    ASSERT_EQ(Now("a").last_batch, kept);
    SettleAfter(0);
    if (cut == size) break;
  }
  EXPECT_THAT(Events().items, IsEmpty());
}

TEST_P(SideLogTest, ADamagedRecordCostsOnlyItsRigWhichIsTold) {
  Open("a");
  Open("b");
  const std::vector<std::string> kept = Append("a", 1);
  const auto second = static_cast<int64_t>(fs::file_size(LogFiles().at(0)));
  Append("a", 3);
  const std::vector<std::string> other = Append("b", 2);
  Crash([&] {
    std::fstream(LogFiles().at(0), std::ios::in | std::ios::out)
            .seekp(second + 10)
        << "scribble";
  });
  EXPECT_EQ(Log("a"), kept);
  EXPECT_EQ(Log("b"), other);
  EXPECT_EQ(Events().items.at(0).type(), v1::Event::BATCHES_LOST);
  EXPECT_EQ(store_->Claim("a", "u", 4).value().lost_batches, 3);
  // The records beyond the gap do not come back.
  Append("a", 1);
  Crash();
  EXPECT_EQ(Log("a").size(), 2);
}

TEST_P(SideLogTest, TheDatabaseAloneGoesOnFromTheCheckpointAndSaysSo) {
  Open("a");
  Append("a", 3);
  SettleAfter(kHourMs / 60);
  Crash([&] {
    for (const fs::path& file : LogFiles()) fs::remove(file);
  });
  EXPECT_THAT(Log("a"), IsEmpty());
  EXPECT_THAT(History("a"), ElementsAre(1, 2, 3));
  EXPECT_EQ(Events().items.at(0).type(), v1::Event::BATCHES_LOST);
  EXPECT_EQ(store_->Claim("a", "u", 3).value().lost_batches, 3);
  Append("a", 1);
  EXPECT_EQ(store_->Claim("a", "u", 4).value().lost_batches, 0);
}

TEST_P(SideLogTest, FilesGoAfterACheckpointAFlushAnAbsenceOrAStop) {
  Open("a");
  const auto finish = [&](const std::function<void(RigWrite&)>& change) {
    RigWrite write = Step(Now("a"));
    change(write);
    Keep(write);
    SettleAfter(0);
  };
  const std::function<void()> ways[] = {
      [&] {
        finish([](RigWrite& last) { last.checkpoint = CheckpointOf("s"); });
      },
      [&] { finish([](RigWrite& last) { last.flushed = true; }); },
      [&] { SettleAfter(kHourMs); }, [&] { Reopen(); }};
  std::vector<size_t> sizes;
  for (const auto& way : ways) {
    Open("a");
    Append("a", 2);
    SettleAfter(5000);
    EXPECT_EQ(LogFiles().size(), 1);
    way();
    EXPECT_THAT(LogFiles(), IsEmpty());
    sizes.push_back(Log("a").size());
  }
  EXPECT_THAT(sizes, ElementsAre(0, 3, 5, 7));
}

TEST_P(SideLogTest, ReadersAndUpkeepThatRaceAWriterSeeNoGap) {
  constexpr uint64_t kWrites = 400;
  Open("a");
  const std::jthread upkeep([this](const std::stop_token& stop) {
    while (!stop.stop_requested()) SettleAfter(100'000);
  });
  const std::jthread writer([this] {
    std::mt19937 random(1);
    for (uint64_t i = 0; i < kWrites; ++i) {
      RigWrite write = Step(Now("a"));
      if (random() % 30 == 0) write.checkpoint = CheckpointOf("s");
      Keep(random() % 30 == 0 ? WithEvent(write) : write);
    }
  });
  for (uint64_t seen = 0; seen < kWrites && !HasFailure();) {
    const uint64_t loaded = store_->Load("a").value().header.sequence;
    const uint64_t shown = Rig("a").estimate().sequence();
    ASSERT_TRUE(seen <= loaded && loaded <= shown);
    seen = History("a").size();
    ASSERT_GE(seen, shown);
  }
}

}  // namespace
}  // namespace rigcal::server
