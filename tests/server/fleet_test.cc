// The service's concurrency, without gRPC, so that ThreadSanitizer sees all of
// it. What a server stores is compared with a calibrator fed directly.
#include "rigcal/server/rigs/fleet.h"

#include <gmock/gmock.h>

#include <limits>
#include <map>
#include <random>
#include <set>
#include <thread>

#include "rigcal/core/simulation/rigs.h"
#include "rigcal/core/simulation/simulator.h"
#include "rigcal/proto/convert.h"
#include "rigcal/proto/upload.h"
#include "rigcal/tests/server/fake_peer.h"
#include "rigcal/tests/server/test_stores.h"

namespace rigcal::server {
namespace {

using Random = std::mt19937_64;
// Serialized, so that equal means to the last bit.
using Estimates = std::vector<std::string>;

struct Recording {
  RigConfig config;
  std::vector<v1::UploadRequest> requests;
};

Recording Record(uint64_t seed, double duration_s) {
  simulation::Scenario scenario =
      simulation::HandHeldScenario(seed, duration_s);
  scenario.imus.resize(2);
  auto simulator = simulation::Simulator::Create(scenario).value();
  Recording recording = {simulator.Config(), {}};
  while (!simulator.done()) {
    v1::Batch& batch = *recording.requests.emplace_back().mutable_batch();
    const simulation::Slice& slice = simulator.Next(0.25);
    for (const int imu : {0, 1}) AddSamples(imu, slice[imu], &batch);
    batch.set_number(recording.requests.size());
    batch.set_flush(simulator.done());
  }
  return recording;
}

std::string OpenRequest(const std::string& rig_id, const RigConfig& config) {
  v1::UploadRequest request;
  request.mutable_open()->set_rig_id(rig_id);
  request.mutable_open()->set_upload_id("upload");
  *request.mutable_open()->mutable_config() = ToProto(config);
  return request.SerializeAsString();
}

// What a calibrator makes of the recording if reset after these many batches.
Estimates Expected(const std::string& rig_id, const Recording& recording,
                   const std::multiset<size_t>& resets = {}) {
  Calibrator calibrator = Calibrator::Create(recording.config).value();
  Estimates estimates;
  const auto keep = [&](const std::vector<Update>& updates) {
    for (const Update& update : updates) {
      estimates.push_back(ToProto(update.estimate, rig_id).SerializeAsString());
    }
  };
  std::vector<ImuSample> samples;
  for (const v1::UploadRequest& request : recording.requests) {
    for (const v1::ImuSamples& packed : request.batch().imus()) {
      Unpack(packed, &samples);
      EXPECT_TRUE(calibrator.AddSamples(packed.imu_index(), samples).ok());
    }
    keep(calibrator.Process());
    if (request.batch().flush()) keep(calibrator.Flush());
    for (size_t i = resets.count(request.batch().number()); i > 0; --i) {
      keep({calibrator.Reset()});
    }
  }
  return estimates;
}

// Sends batches up to the `until`th, and waits for its acknowledgement.
void Deliver(FakeUploader& uploader, const Recording& recording, size_t from,
             size_t until) {
  for (size_t i = from; i < until; ++i) {
    ASSERT_TRUE(uploader.Send(recording.requests[i].SerializeAsString()));
  }
  v1::UploadRequest heartbeat;
  heartbeat.mutable_heartbeat();
  uploader.Send(heartbeat.SerializeAsString());
  while (const auto response = uploader.Next()) {
    if (response->acknowledged_batch() >= until) return;
  }
  FAIL() << uploader.AwaitEnd();
}

// A message with one thing about it made strange.
std::string Spoil(v1::UploadRequest request, Random& random) {
  using Double = std::numeric_limits<double>;
  using Stamp = std::numeric_limits<int64_t>;
  constexpr double kNumbers[] = {Double::quiet_NaN(),
                                 Double::infinity(),
                                 Double::max(),
                                 Double::denorm_min(),
                                 -1e30,
                                 0};
  constexpr int64_t kStamps[] = {Stamp::min(), Stamp::max(), 0, -1};
  v1::ImuSamples& imu = *request.mutable_batch()->mutable_imus(random() % 2);
  const auto pick = [&](const auto& values) {
    return values[random() % std::size(values)];
  };
  const uint64_t kind = random() % 40;
  for (double& value :
       *(kind % 2 ? imu.mutable_gyro_rad_s() : imu.mutable_accel_m_s2())) {
    if (kind < 10 && random() % (1 + kind * kind) == 0) value = pick(kNumbers);
  }
  const auto shift = static_cast<int64_t>(random() >> (2 + random() % 40));
  for (int64_t& stamp : *imu.mutable_stamps_ns()) {
    if (kind >= 10 && kind < 14 && random() % 8 == 0) stamp = pick(kStamps);
    if (kind >= 14 && kind < 20) stamp += kind % 2 ? shift : -shift;
  }
  if (kind == 20) std::ranges::shuffle(*imu.mutable_stamps_ns(), random);
  if (kind == 21) imu.set_imu_index(random() % 4);
  if (kind == 22) imu.add_gyro_rad_s(1);
  if (kind == 23) imu.Clear();
  if (kind == 24) request.mutable_batch()->set_flush(true);
  if (kind == 25)
    request.mutable_batch()->set_number(random() >> random() % 64);
  if (kind == 26) request.mutable_open();
  std::string bytes = request.SerializeAsString();
  if (kind == 27) bytes.resize(random() % bytes.size());
  if (kind == 28) bytes[random() % bytes.size()] ^= 1 << random() % 8;
  return bytes;
}

class FleetTest : public WithEachStore {
 protected:
  void Start(FleetOptions options = {}) {
    options.store = location();
    options.workers = 3;
    options.silent_after = std::chrono::hours(1);
    for (int i = 0; i < (is_shared() ? 2 : 1); ++i) {
      replicas_.push_back(Fleet::Open(options).value());
    }
  }
  Fleet& Replica(size_t any) { return *replicas_[any % replicas_.size()]; }

  Estimates History(const std::string& rig_id) {
    v1::ListHistoryRequest request;
    request.set_rig_id(rig_id);
    request.set_page_size(1000);
    const auto page = Replica(1).ListHistory(Admin(), request).value();
    Estimates estimates;
    for (const v1::Estimate& estimate : page.estimates()) {
      estimates.push_back(estimate.SerializeAsString());
    }
    return estimates;
  }

  std::vector<v1::Event> Events() {
    v1::ListEventsRequest request;
    request.set_page_size(1000);
    const auto page = Replica(0).ListEvents(Admin(), request).value();
    return {page.events().begin(), page.events().end()};
  }

  // Breaks off at random, repeats batches, and resumes on any replica.
  void UploadBrokenly(const std::string& rig_id, const Recording& recording,
                      uint64_t seed) {
    Random random(seed);
    const size_t count = recording.requests.size();
    for (size_t next = 0; next < count;) {
      FakeUploader uploader(Replica(random()));
      uploader.Send(OpenRequest(rig_id, recording.config));
      const auto opened = uploader.Next();
      ASSERT_TRUE(opened) << uploader.AwaitEnd();
      next = opened->acknowledged_batch();
      const size_t end = std::min(count, next + random() % 40);
      for (size_t i = next - std::min(next, random() % 3); i < end; ++i) {
        uploader.Send(recording.requests[i].SerializeAsString());
      }
    }
  }

  std::vector<std::unique_ptr<Fleet>> replicas_;
};

INSTANTIATE_TEST_SUITE_P(Each, FleetTest, WithEachStore::Kinds(),
                         WithEachStore::KindName);

TEST_P(FleetTest, BrokenUploadsOfManyRigsGiveWhatTheCalibratorGives) {
  Start();
  const Recording recording = Record(1, 70);
  const std::vector<std::string> ids = {"a", "b", "c", "d"};
  FakeWatcher watcher(Replica(1), {});
  ASSERT_TRUE(watcher.Next());
  std::vector<std::jthread> vehicles;
  vehicles.reserve(ids.size());
  for (const std::string& id : ids) {
    vehicles.emplace_back([&] { UploadBrokenly(id, recording, id[0]); });
  }

  // The watcher sees estimates only go forwards, and ends with the last.
  const size_t count = Expected("", recording).size();
  std::map<std::string, int64_t> next;
  uint64_t cursor = 0;
  for (size_t finished = 0;
       finished < ids.size() || cursor < Events().size();) {
    ASSERT_FALSE(HasFailure());
    const v1::WatchResponse response = watcher.Next().value();
    for (const v1::Estimate& estimate : response.estimates()) {
      ASSERT_GE(estimate.sequence(), next[estimate.rig_id()]);
      next[estimate.rig_id()] = static_cast<int64_t>(estimate.sequence()) + 1;
      finished += estimate.sequence() == count ? 1 : 0;
    }
    for (const v1::Event& event : response.events()) {
      ASSERT_EQ(event.event_id(), ++cursor);
    }
  }
  vehicles.clear();
  for (const std::string& id : ids) {
    EXPECT_TRUE(History(id) == Expected(id, recording)) << id;
  }
  EXPECT_EQ(Replica(0).Stats().resident_rigs, 0);
}

TEST_P(FleetTest, ACommandTakesEffectAfterTheAcknowledgedBatches) {
  Start();
  const Recording recording = Record(2, 30);
  FakeUploader uploader(Replica(0));
  uploader.Send(OpenRequest("a", recording.config));
  const std::multiset<size_t> resets = {30, 30, 71};
  size_t sent = 0;
  for (const size_t until : resets) {
    if (until > sent) Deliver(uploader, recording, sent, until);
    sent = until;
    ASSERT_TRUE(Replica(1).Reset(Admin(), "a").ok());
  }
  Deliver(uploader, recording, sent, recording.requests.size());
  EXPECT_TRUE(History("a") == Expected("a", recording, resets));
}

TEST_P(FleetTest, CommandsThatRaceAnUploadLoseAndDoubleNothing) {
  Start();
  const Recording recording = Record(3, 40);
  FakeUploader uploader(Replica(0));
  uploader.Send(OpenRequest("a", recording.config));
  ASSERT_TRUE(uploader.Next());
  {
    const std::jthread operator_thread([this] {
      for (int i = 0; i < 12; ++i) {
        EXPECT_TRUE(Replica(i).Reset(Admin(), "a").ok());
      }
    });
    Deliver(uploader, recording, 0, recording.requests.size());
  }
  EXPECT_EQ(History("a").size(),
            Replica(0).GetRig(Admin(), "a").value().estimate().sequence());
  EXPECT_EQ(std::ranges::count(Events(), v1::Event::RESET, &v1::Event::type),
            12);
  EXPECT_EQ(Replica(0).Stats().samples, 40 * 100 * 2);
}

TEST_P(FleetTest, ChangesOfPartsThatRaceAnUploadLeaveEverySampleCounted) {
  Start();
  Recording recording = Record(8, 40);
  recording.config.imus.emplace_back().id = "spare";
  FakeUploader uploader(Replica(0));
  uploader.Send(OpenRequest("a", recording.config));
  ASSERT_TRUE(uploader.Next());
  {
    const std::jthread operator_thread([&] {
      for (int i = 0; i < 12; ++i) {
        v1::ChangePartsRequest change;
        change.set_rig_id("a");
        *(i % 2 ? change.add_add() : change.add_remove()) =
            recording.config.imus[1].id;
        EXPECT_EQ(Replica(i).ChangeParts(Admin(), change).status(),
                  absl::OkStatus());
      }
    });
    Deliver(uploader, recording, 0, recording.requests.size());
  }
  FakeUploader resumed(Replica(1));
  resumed.Send(OpenRequest("a", recording.config));
  const v1::UploadResponse opened = resumed.Next().value();
  EXPECT_EQ(opened.tally().received() + opened.removed_samples(), 40 * 100 * 2);
  EXPECT_EQ(History("a").size(), opened.estimates(0).sequence());
  EXPECT_EQ(
      std::ranges::count(Events(), v1::Event::IMU_REMOVED, &v1::Event::type),
      6);
}

TEST_P(FleetTest, AStalledWatcherSkipsEstimatesButNoEvent) {
  Start();
  const Recording recording = Record(4, 10);
  v1::WatchRequest request;
  request.set_rig_id("a");
  request.set_after_event_id(0);
  FakeWatcher watcher(Replica(1), request);
  UploadBrokenly("a", recording, 4);
  uint64_t last = 0;
  for (int i = 0; i < 300; ++i) {
    last = Replica(0).Reset(Admin(), "a").value().sequence();
  }
  const size_t events = Events().size();
  uint64_t cursor = 0;
  uint64_t newest = 0;
  int estimates = 0;
  while (cursor < events || newest < last) {
    const v1::WatchResponse response = watcher.Next().value();
    for (const v1::Event& event : response.events()) {
      ASSERT_EQ(event.event_id(), ++cursor);
    }
    for (const v1::Estimate& estimate : response.estimates()) {
      newest = estimate.sequence();
      ++estimates;
    }
  }
  EXPECT_LT(estimates, 10);
}

TEST_P(FleetTest, ARigThatIsUnloadedAgainAndAgainLosesNothing) {
  Start({.unload_after = std::chrono::milliseconds(0)});
  const Recording recording = Record(5, 15);
  FakeUploader uploader(Replica(0));
  uploader.Send(OpenRequest("a", recording.config));
  Deliver(uploader, recording, 0, recording.requests.size());
  EXPECT_TRUE(History("a") == Expected("a", recording));
}

TEST_P(FleetTest, DrainingAcknowledgesWhatItKeepsAndRefusesMore) {
  Start();
  const Recording recording = Record(6, 10);
  FakeWatcher watcher(Replica(0), {});
  FakeUploader uploader(Replica(0));
  uploader.Send(OpenRequest("a", recording.config));
  Deliver(uploader, recording, 0, 10);
  const std::jthread drain([this] { Replica(0).Drain(); });
  uint64_t acknowledged = 10;
  for (size_t i = 10; i < recording.requests.size(); ++i) {
    uploader.Send(recording.requests[i].SerializeAsString());
  }
  while (const auto response = uploader.Next()) {
    acknowledged = response->acknowledged_batch();
  }
  EXPECT_TRUE(absl::IsUnavailable(uploader.AwaitEnd()));
  EXPECT_TRUE(absl::IsUnavailable(watcher.AwaitEnd()));
  EXPECT_EQ(Replica(0).Stats().batches, acknowledged);
  EXPECT_FALSE(Replica(0).Readiness().ok());
  EXPECT_FALSE(Replica(0).StartUpload({}, uploader).ok());
}

TEST_P(FleetTest, HostileMessagesEndOnlyTheirOwnStream) {
  Start();
  const Recording recording = Record(7, 25);
  {
    const std::jthread sound([&] { UploadBrokenly("sound", recording, 7); });
    for (uint64_t seed = 0; seed < 40; ++seed) {
      SCOPED_TRACE(seed);
      Random random(seed);
      const std::string rig_id = "hostile" + std::to_string(seed / 8);
      FakeUploader uploader(Replica(seed));
      uploader.Send(OpenRequest(rig_id, recording.config));
      const auto opened = uploader.Next();
      ASSERT_TRUE(opened) << uploader.AwaitEnd();
      for (size_t i = opened->acknowledged_batch();
           i < recording.requests.size(); ++i) {
        if (!uploader.Send(Spoil(recording.requests[i], random))) break;
      }
      uploader.Send(std::nullopt);
      const absl::Status end = uploader.AwaitEnd();
      EXPECT_TRUE(end.ok() || absl::IsInvalidArgument(end)) << end;
      EXPECT_THAT(Replica(0).GetRig(Admin(), rig_id).value().DebugString(),
                  testing::Not(testing::ContainsRegex(": -?(nan|inf)\n")));
    }
  }
  EXPECT_TRUE(History("sound") == Expected("sound", recording));
}

}  // namespace
}  // namespace rigcal::server
