// An open store of each kind, and short ways to write to it and read it.
#ifndef RIGCAL_TESTS_SERVER_OPEN_STORE_H_
#define RIGCAL_TESTS_SERVER_OPEN_STORE_H_

#include <array>
#include <atomic>

#include "rigcal/server/store/store.h"
#include "rigcal/tests/server/test_stores.h"

namespace rigcal::server {

using Numbers = std::vector<uint64_t>;

inline constexpr int64_t kSecondNs = 1'000'000'000;
inline constexpr int64_t kHourMs = 3'600'000;

inline SharedEstimate EstimateOf(const std::string& rig_id, uint64_t sequence) {
  v1::Estimate estimate;
  estimate.set_rig_id(rig_id);
  estimate.set_sequence(sequence);
  estimate.set_data_time_ns(static_cast<int64_t>(sequence) * kSecondNs);
  return SharedEstimate(estimate);
}

inline Checkpoint CheckpointOf(const std::string& state) {
  Checkpoint checkpoint = {{}, state};
  checkpoint.config.add_imus()->set_id("base");
  return checkpoint;
}

// The next batch of a rig, which yields some estimates.
inline RigWrite Step(const RigHeader& header, int estimates = 1) {
  RigWrite write;
  write.rig_id = header.rig_id;
  write.fence = header.fence;
  write.last_batch = header.last_batch + 1;
  write.sample_count = 1;
  write.batches = std::string("batch\0", 6) + std::to_string(*write.last_batch);
  for (int i = 1; i <= estimates; ++i) {
    write.estimates.push_back(EstimateOf(header.rig_id, header.sequence + i));
  }
  write.current = EstimateOf(header.rig_id, header.sequence + estimates);
  return write;
}

inline RigWrite WithEvent(RigWrite write) {
  v1::Event& event = write.events.emplace_back();
  event.set_rig_id(write.rig_id);
  event.set_estimate_sequence(write.current->sequence());
  return write;
}

inline Numbers Sequences(const std::vector<v1::Estimate>& estimates) {
  Numbers numbers;
  for (const auto& estimate : estimates) numbers.push_back(estimate.sequence());
  return numbers;
}

inline Numbers Ids(const EventPage& page) {
  Numbers numbers;
  for (const v1::Event& event : page.items) numbers.push_back(event.event_id());
  return numbers;
}

class WithOpenStore : public WithEachStore {
 protected:
  void SetUp() override { Reopen(); }

  void Reopen() {
    store_.reset();
    store_ = Store::Open({.location = location(),
                          .now_ms = [this] { return now_ms_.load(); }})
                 .value();
  }

  absl::Status Create(const std::string& rig_id, const std::string& upload_id,
                      int max_rigs = 100) {
    RigWrite first;
    first.rig_id = rig_id;
    first.checkpoint = CheckpointOf("fresh");
    first.estimates = {first.current = EstimateOf(rig_id, 0)};
    return store_->Create(first, upload_id, max_rigs);
  }

  RigHeader Open(const std::string& rig_id, const std::string& upload = "u") {
    EXPECT_TRUE(Create(rig_id, upload).ok());
    return store_->Claim(rig_id, upload, 0).value();
  }

  RigHeader Now(const std::string& id) {
    return store_->ReadHeader(id).value();
  }
  absl::Status Write(RigWrite write) {
    const auto appended = store_->Append(std::array{&write})[0];
    return appended ? *appended : store_->Write(std::array{&write})[0];
  }
  void Keep(RigWrite write) { EXPECT_TRUE(Write(std::move(write)).ok()); }
  Numbers History(const std::string& rig_id) {
    return Sequences(
        store_->ListHistory({.rig_id = rig_id, .limit = 1000}).value().items);
  }
  EventPage Events(const EventQuery& query = {.limit = 1000}) {
    return store_->ListEvents(query).value();
  }
  v1::Rig Rig(const std::string& id) { return store_->GetRig(id).value().rig; }

  std::atomic<int64_t> now_ms_ = 1'700'000'000'000;
  std::unique_ptr<Store> store_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_TESTS_SERVER_OPEN_STORE_H_
