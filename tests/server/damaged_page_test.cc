// Overwrites the pages of an SQLite store, one at a time.
#include <gmock/gmock.h>

#include <fstream>

#include "rigcal/tests/server/open_store.h"

namespace rigcal::server {
namespace {

namespace fs = std::filesystem;

constexpr int kRigs = 16;
constexpr int kPageBytes = 4096;
// Rows of that many rigs may share a page.
constexpr int kNeighbours = 3;

// About as large as a real one.
RigWrite Enlarged(RigWrite write) {
  v1::Estimate large = *write.current;
  large.add_imus()->set_imu_id(std::string(3000, 'x'));
  write.estimates = {write.current = SharedEstimate(large)};
  write.batches.resize(1500, 'b');
  for (v1::Event& event : write.events)
    event.set_message(std::string(1500, 'm'));
  return write;
}

class DamagedPageTest : public WithOpenStore {
 protected:
  void Fill() {
    for (int i = 0; i < kRigs; ++i) {
      const std::string id = std::to_string(i);
      RigWrite first = Enlarged(Step(Open(id)));
      first.checkpoint = CheckpointOf(std::string(5500, 's'));
      Keep(first);
      RigWrite second = Enlarged(WithEvent(Step(Now(id))));
      second.accepted = second.current;
      Keep(second);
    }
  }

  // Whether the rig can do all that a rig does.
  bool GoesOn(const std::string& id) {
    if (!Rig(id).damage().empty() || !store_->Load(id).ok()) return false;
    RigWrite write =
        Enlarged(WithEvent(Step(store_->Claim(id, "u", 0).value())));
    write.checkpoint = CheckpointOf(std::string(5500, 't'));
    write.accepted = write.current;
    return Write(write).ok() && Write(Enlarged(Step(Now(id)))).ok() &&
           store_->ListHistory({.rig_id = id, .after_sequence = 2, .limit = 9})
                   .value_or(Page<v1::Estimate>())
                   .items.size() == 2;
  }
};

INSTANTIATE_TEST_SUITE_P(Each, DamagedPageTest, testing::Values("sqlite"),
                         WithEachStore::KindName);

TEST_P(DamagedPageTest, APageOfRecordsCostsOnlyTheRigsNearIt) {
  Fill();
  store_.reset();
  const Rows pages =
      ConnectToSqlite(location())
          .value()
          ->Execute(
              "SELECT pageno, name FROM dbstat WHERE pagetype <> "
              "'internal' AND name IN ('history', 'checkpoints', "
              "'batch_log', 'accepted', 'events')",
              {})
          .value();
  ASSERT_GT(pages.size(), 4 * kRigs);
  const std::string sound = location() + ".sound";
  fs::copy_file(location(), sound);
  for (const Row& page : pages) {
    SCOPED_TRACE(page[1].bytes + " " + std::to_string(page[0].number));
    store_.reset();
    fs::copy_file(sound, location(), fs::copy_options::overwrite_existing);
    std::fstream(location(), std::ios::in | std::ios::out)
            .seekp((page[0].number - 1) * kPageBytes)
        << std::string(kPageBytes, '\xa5');
    Reopen();

    ASSERT_EQ(store_->ListRigs("", 99, {"*"}).value().items.size(), kRigs);
    ASSERT_EQ(Events().items.size(), kRigs);
    std::vector<std::string> stuck;
    for (int i = 0; i < kRigs; ++i) {
      if (!GoesOn(std::to_string(i))) stuck.push_back(std::to_string(i));
    }
    EXPECT_LE(stuck.size(), kNeighbours) << testing::PrintToString(stuck);
    now_ms_ += 2 * kHourMs;
    while (store_->Thin({}).value()) continue;
    EXPECT_TRUE(store_->MarkSilentRigs(std::chrono::hours(1)).ok());
    EXPECT_TRUE(Rig("0").silent() && Rig("15").silent());
    for (const std::string& id : stuck) EXPECT_TRUE(store_->Delete(id).ok());
    EXPECT_TRUE(store_->Health().ok());
  }
}

}  // namespace
}  // namespace rigcal::server
