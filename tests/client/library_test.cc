// The client library against a scripted server, which breaks streams at chosen
// points. The Python tests beside this one use the real server.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <map>
#include <mutex>
#include <random>
#include <set>
#include <thread>
#include <vector>

#include "rigcal/client/client.h"
#include "rigcal/client/uploader.h"
#include "rigcal/client/watcher.h"
#include "rigcal/proto/upload.h"
#include "rigcal/tests/client/fake_server.h"

namespace rigcal::client {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using Stamps = std::vector<std::pair<int, int64_t>>;

constexpr std::chrono::minutes kPatience{2};
constexpr int64_t kPeriodNs = 10'000'000;

grpc::Status Away() { return {grpc::StatusCode::UNAVAILABLE, "away"}; }

// The server's side of the upload protocol. Each batch yields one estimate.
class Ledger {
 public:
  // Breaks the stream after storing `batches` more, the last unacknowledged.
  grpc::Status Serve(UploadStream& stream, int batches = -1) {
    const std::lock_guard one_at_a_time(mutex_);
    v1::UploadRequest request;
    if (!stream.Read(&request)) return Away();
    upload_ids_.insert(request.open().upload_id());
    stream.Write(Response(/*opened=*/true));
    while (stream.Read(&request)) {
      if (request.has_batch()) {
        Store(request.batch());
        if (--batches == 0) return Away();
      }
      stream.Write(Response(/*opened=*/false));
    }
    return grpc::Status::OK;
  }

  // These wait for the end of the stream.
  Stamps stamps() { return Locked(stamps_); }
  // Each with the number of samples before it.
  std::map<std::string, size_t> trips() { return Locked(trips_); }
  size_t uploads() { return Locked(upload_ids_).size(); }

 private:
  template <typename Value>
  Value Locked(const Value& value) {
    const std::lock_guard lock(mutex_);
    return value;
  }

  void Store(const v1::Batch& batch) {
    EXPECT_EQ(ValidateBatch(batch, 2), absl::OkStatus());
    EXPECT_EQ(batch.number(), ++stored_);
    if (!batch.trip_id().empty()) {
      EXPECT_TRUE(trips_.emplace(batch.trip_id(), stamps_.size()).second);
    }
    for (const v1::ImuSamples& run : batch.imus()) {
      for (const int64_t stamp_ns : run.stamps_ns()) {
        stamps_.emplace_back(run.imu_index(), stamp_ns);
      }
    }
  }

  v1::UploadResponse Response(bool opened) const {
    v1::UploadResponse response;
    response.set_opened(opened);
    response.set_acknowledged_batch(stored_);
    response.add_estimates()->set_sequence(stored_);
    response.mutable_tally()->set_received(stamps_.size());
    response.set_removed_samples(stored_);
    return response;
  }

  std::mutex mutex_;
  uint64_t stored_ = 0;
  Stamps stamps_;
  std::map<std::string, size_t> trips_;
  std::set<std::string> upload_ids_;
};

UploadOptions TwoImus(size_t buffer_samples = 10'000) {
  UploadOptions options;
  options.rig_id = "rig";
  options.config.imus.resize(2);
  options.config.imus[0].id = "a";
  options.config.imus[1].id = "b";
  options.buffer_samples = buffer_samples;
  return options;
}

ImuSample At(int64_t stamp_ns) { return {stamp_ns, {}, {}}; }

// Adds half seconds of both IMUs, and returns what it added.
Stamps Replay(Uploader& uploader, int slices) {
  Stamps added;
  for (int64_t slice = 0; slice < slices; ++slice) {
    std::vector<std::vector<ImuSample>> samples(2);
    for (int imu = 0; imu < 2; ++imu) {
      for (int64_t i = 50 * slice; i < 50 * (slice + 1); ++i) {
        samples[imu].push_back(At(i * kPeriodNs));
        added.emplace_back(imu, i * kPeriodNs);
      }
    }
    EXPECT_EQ(uploader.AddBlocking(samples), absl::OkStatus());
  }
  return added;
}

TEST(Uploader, DeliversEachSampleOnceAndInOrderThroughBrokenStreams) {
  Ledger ledger;
  FakeServer server({.upload = [&](int attempt, UploadStream& stream) {
    return ledger.Serve(stream, 2 + attempt * 7 % 11);
  }});
  std::vector<uint64_t> sequences;
  std::vector<bool> links;
  ConnectionOptions connection = server.connection();
  connection.on_link_change = [&](auto& link) { links.push_back(link.ok()); };
  UploadOptions options = TwoImus(/*buffer_samples=*/1000);
  options.on_update = [&](const Update& update) {
    sequences.push_back(update.estimate.sequence);
  };
  Stamps added;
  {
    Uploader uploader = *Uploader::Start(connection, options);
    added = Replay(uploader, 60);
    // One batch for each half second, and the flush.
    EXPECT_EQ(uploader.Flush(kPatience).value().sequence, 61);
    EXPECT_EQ(uploader.status().acknowledged_samples, added.size());
    EXPECT_EQ(uploader.status().buffered_samples, 0);
  }
  EXPECT_EQ(ledger.stamps(), added);
  EXPECT_EQ(ledger.uploads(), 1);
  EXPECT_EQ(std::ranges::adjacent_find(sequences, std::greater_equal()),
            sequences.end());
  ASSERT_GE(links.size(), 10);
  for (size_t i = 0; i < links.size(); ++i) EXPECT_EQ(links[i], i % 2 == 1);
}

TEST(Uploader, ReportsOverflowWhileAwayAndThenDeliversWhatItKept) {
  Ledger ledger;
  std::atomic<bool> away = true;
  FakeServer server({.upload = [&](int, UploadStream& stream) {
    return away ? Away() : ledger.Serve(stream);
  }});
  Stamps kept;
  {
    Uploader uploader = *Uploader::Start(server.connection(), TwoImus(100));
    EXPECT_TRUE(absl::IsUnavailable(uploader.WaitUntilConnected()));
    for (int i = 0; i < 130; ++i) {
      const absl::Status added = uploader.Add(i % 2, At(i * kPeriodNs));
      EXPECT_EQ(absl::IsResourceExhausted(added), i >= 100);
      if (added.ok()) kept.emplace_back(i % 2, i * kPeriodNs);
    }
    EXPECT_TRUE(absl::IsDeadlineExceeded(
        uploader.Flush(std::chrono::milliseconds(1)).status()));
    EXPECT_FALSE(uploader.status().connected);
    EXPECT_EQ(uploader.status().overflowed_samples, 30);

    away = false;
    EXPECT_EQ(uploader.WaitUntilConnected(kPatience), absl::OkStatus());
    EXPECT_TRUE(uploader.Flush(kPatience).ok());
    EXPECT_EQ(uploader.status().acknowledged_samples, 100);
  }
  EXPECT_EQ(ledger.stamps(), kept);
}

TEST(Uploader, DeclaresEachTripOnceAndInItsPlaceAlsoWhileAway) {
  Ledger ledger;
  std::atomic<bool> away = true;
  FakeServer server({.upload = [&](int, UploadStream& stream) {
    return away ? Away() : ledger.Serve(stream, 7);
  }});
  std::map<std::string, size_t> declared;
  {
    Uploader uploader = *Uploader::Start(server.connection(), TwoImus());
    for (const char* wrong : {"", "a\nb", "\xff"}) {
      EXPECT_TRUE(absl::IsInvalidArgument(uploader.BeginTrip(wrong)));
    }
    for (int i = 0; i < 400; ++i) {
      if (i == 200) {
        away = false;
        EXPECT_EQ(uploader.WaitUntilConnected(kPatience), absl::OkStatus());
      }
      const std::string id = "trip " + std::to_string(i / 37);
      declared.emplace(id, i);
      EXPECT_EQ(uploader.BeginTrip(id), absl::OkStatus());
      EXPECT_EQ(uploader.Add(i % 2, At(i * kPeriodNs)), absl::OkStatus());
    }
    declared.emplace("empty", 400);
    EXPECT_EQ(uploader.BeginTrip("empty"), absl::OkStatus());
    const uint64_t batches = uploader.Flush(kPatience).value().sequence;
    EXPECT_EQ(uploader.status().tally.received, 400);
    EXPECT_EQ(uploader.status().removed_samples, batches);
  }
  EXPECT_EQ(ledger.trips(), declared);
}

TEST(Uploader, LeavesAServerThatHasGoneSilent) {
  Ledger ledger;
  FakeServer server({.upload = [&](int attempt, UploadStream& stream) {
    if (attempt > 0) return ledger.Serve(stream);
    v1::UploadResponse opened;
    opened.set_opened(true);
    stream.Write(opened);
    for (v1::UploadRequest ignored; stream.Read(&ignored);) {
    }
    return Away();
  }});
  ConnectionOptions connection = server.connection();
  connection.timeout = std::chrono::seconds(1);
  Stamps added;
  {
    Uploader uploader = *Uploader::Start(connection, TwoImus());
    added = Replay(uploader, 4);
    EXPECT_TRUE(uploader.Flush(kPatience).ok());
  }
  EXPECT_EQ(ledger.stamps(), added);
}

TEST(Uploader, SendsLiveSamplesAndHeartbeatsUnasked) {
  std::atomic<bool> got_batch = false;
  std::atomic<bool> got_heartbeat = false;
  FakeServer server({.upload = [&](int, UploadStream& stream) {
    for (v1::UploadRequest request; stream.Read(&request);) {
      if (request.has_batch()) got_batch = true;
      if (request.has_heartbeat() && got_batch) {
        got_heartbeat = true;
        got_heartbeat.notify_all();
      }
      stream.Write({});
    }
    return grpc::Status::OK;
  }});
  ConnectionOptions connection = server.connection();
  connection.timeout = std::chrono::seconds(2);
  Uploader uploader = *Uploader::Start(connection, TwoImus());
  EXPECT_TRUE(uploader.Add(0, At(0)).ok());
  got_heartbeat.wait(false);
  EXPECT_EQ(uploader.status().buffered_samples, 1);
}

TEST(Uploader, KeepsEachThreadsOrderAndAccountsForEverySample) {
  constexpr int kEach = 20'000;
  Ledger ledger;
  FakeServer server({.upload = [&](int, UploadStream& stream) {
    return ledger.Serve(stream);
  }});
  std::vector<int64_t> accepted[2];
  {
    Uploader uploader = *Uploader::Start(server.connection(), TwoImus(3000));
    std::atomic<uint64_t> refused = 0;
    const auto sensor_loop = [&](int imu) {
      for (int64_t i = 0; accepted[imu].size() < kEach; ++i) {
        if (uploader.Add(imu, At(i * kPeriodNs)).ok()) {
          accepted[imu].push_back(i * kPeriodNs);
        } else {
          ++refused;
          std::this_thread::yield();
        }
      }
    };
    std::thread other(sensor_loop, 1);
    sensor_loop(0);
    other.join();
    EXPECT_TRUE(uploader.Flush(kPatience).ok());
    EXPECT_EQ(uploader.status().overflowed_samples, refused);
  }
  std::vector<int64_t> received[2];
  for (auto [imu, stamp_ns] : ledger.stamps())
    received[imu].push_back(stamp_ns);
  EXPECT_EQ(received[0], accepted[0]);
  EXPECT_EQ(received[1], accepted[1]);
}

TEST(Uploader, CutsAnyStampsAndAnyAmountIntoValidBatches) {
  Ledger ledger;
  FakeServer server({.upload = [&](int, UploadStream& stream) {
    return ledger.Serve(stream);
  }});
  std::vector<std::vector<ImuSample>> samples(2);
  std::mt19937_64 random(1);
  for (int i = 0; i < 90'000; ++i) samples[0].push_back(At(7));
  for (int i = 0; i < 500; ++i) samples[1].push_back(At(random()));
  {
    Uploader uploader = *Uploader::Start(server.connection(), TwoImus(50'000));
    EXPECT_TRUE(uploader.AddBlocking(samples).ok());
    EXPECT_TRUE(uploader.Flush(kPatience).ok());
  }
  EXPECT_EQ(ledger.stamps().size(), 90'500);
}

TEST(Uploader, ARefusalEndsTheUploadAndWakesEveryWaiter) {
  FakeServer server({.upload = [&](int, UploadStream&) {
    return grpc::Status(grpc::StatusCode::PERMISSION_DENIED, "not yours");
  }});
  Uploader uploader = *Uploader::Start(server.connection(), TwoImus(1));
  const absl::Status refusal = absl::PermissionDeniedError("not yours");
  const std::vector<std::vector<ImuSample>> too_many = {{At(0)}, {At(0)}};
  EXPECT_EQ(uploader.AddBlocking(too_many), refusal);
  EXPECT_EQ(uploader.WaitUntilConnected(kPatience), refusal);
  EXPECT_EQ(uploader.Flush().status(), refusal);
  EXPECT_EQ(uploader.Add(0, At(1)), refusal);
  EXPECT_EQ(uploader.status().failure, refusal);
}

TEST(Uploader, DoesNotTrustAnAcknowledgementOfWhatItNeverSent) {
  FakeServer server({.upload = [&](int, UploadStream& stream) {
    v1::UploadResponse response;
    response.set_acknowledged_batch(1000);
    stream.Write(response);
    for (v1::UploadRequest ignored; stream.Read(&ignored);) {
    }
    return Away();
  }});
  Uploader uploader = *Uploader::Start(server.connection(), TwoImus());
  EXPECT_TRUE(absl::IsDataLoss(uploader.Flush(kPatience).status()));
}

TEST(Uploader, ShowsWhyTheLinkIsDownAndCountsEachLossOnce) {
  std::atomic<bool> full = true;
  std::atomic<int> opened = 0;
  FakeServer server({.upload = [&](int, UploadStream& stream) -> grpc::Status {
    if (full) return {grpc::StatusCode::UNAVAILABLE, "no memory"};
    // The second and third stream tell of one loss, and the fourth of another.
    const int number = ++opened;
    v1::UploadRequest request;
    stream.Read(&request);
    v1::UploadResponse response;
    response.set_acknowledged_batch(request.open().acknowledged_batch());
    response.set_lost_batches(number == 1 ? 0 : 2);
    stream.Write(response);
    response.clear_lost_batches();
    for (int taken = 0; number != 2 && (number == 4 || taken < 4); ++taken) {
      if (!stream.Read(&request)) break;
      if (!request.has_batch()) continue;
      response.set_acknowledged_batch(request.batch().number());
      stream.Write(response);
    }
    // An error could overtake the responses.
    return grpc::Status::OK;
  }});
  Uploader uploader = *Uploader::Start(server.connection(), TwoImus());
  EXPECT_FALSE(uploader.WaitUntilConnected().ok());
  EXPECT_THAT(uploader.status().link_error.ToString(), HasSubstr("no memory"));
  Replay(uploader, 12);
  full = false;
  EXPECT_TRUE(uploader.Flush(kPatience).ok());
  EXPECT_EQ(uploader.status().lost_batches, 4);
  EXPECT_EQ(uploader.status().link_error, absl::OkStatus());
}

TEST(Uploader, RefusesBadArguments) {
  FakeServer server({.upload = [](int, UploadStream&) { return Away(); }});
  UploadOptions unnamed = TwoImus();
  unnamed.rig_id = "";
  UploadOptions lonely = TwoImus();
  lonely.config.imus.pop_back();
  for (const UploadOptions& options : {unnamed, lonely, TwoImus(0)}) {
    EXPECT_TRUE(absl::IsInvalidArgument(
        Uploader::Start(server.connection(), options).status()));
  }
  Uploader uploader = *Uploader::Start(server.connection(), TwoImus());
  EXPECT_TRUE(absl::IsInvalidArgument(uploader.Add(2, At(0))));
  EXPECT_TRUE(absl::IsInvalidArgument(uploader.Add(-1, At(0))));
  EXPECT_TRUE(absl::IsInvalidArgument(uploader.AddBlocking({})));
}

TEST(Watcher, ResumesAfterItsLastEventAndRepeatsNoEstimate) {
  constexpr uint64_t kFirstCursor = 40;
  constexpr uint64_t kLastEvent = 46;
  FakeServer server({.watch = [&](int, const v1::WatchRequest& request,
                                  WatchStream& stream) {
    uint64_t cursor =
        request.has_after_event_id() ? request.after_event_id() : kFirstCursor;
    for (int i = 0; i < 3; ++i) {
      v1::WatchResponse response;
      if (i > 0) response.add_events()->set_event_id(++cursor);
      response.add_estimates()->set_sequence(cursor);
      response.set_event_cursor(cursor);
      stream.Write(response);
    }
    return Away();
  }});
  Watcher watcher = *Watcher::Create(server.connection(), {});
  ASSERT_EQ(watcher.WaitUntilConnected(), absl::OkStatus());
  std::vector<uint64_t> events;
  std::vector<uint64_t> estimates;
  while (events.empty() || events.back() < kLastEvent) {
    const WatchUpdate update = watcher.Next(kPatience).value();
    for (const RigEvent& event : update.events)
      events.push_back(event.event_id);
    for (const RigEstimate& news : update.estimates) {
      estimates.push_back(news.estimate.sequence);
    }
  }
  EXPECT_THAT(events, ElementsAre(41, 42, 43, 44, 45, 46));
  EXPECT_THAT(estimates, ElementsAre(40, 41, 42, 43, 44, 45, 46));
}

TEST(Watcher, WaitsOutAnAbsenceButNotARefusal) {
  std::atomic<bool> away = true;
  FakeServer server({.watch = [&](int, const v1::WatchRequest&, WatchStream&) {
    return away ? Away() : grpc::Status(grpc::StatusCode::UNAUTHENTICATED, "");
  }});
  Watcher watcher = *Watcher::Create(server.connection(), {"rig", {}});
  EXPECT_TRUE(absl::IsUnavailable(watcher.WaitUntilConnected()));
  EXPECT_TRUE(
      watcher.Next(std::chrono::milliseconds(1)).value().events.empty());
  away = false;
  EXPECT_TRUE(absl::IsUnauthenticated(watcher.Next(kPatience).status()));
}

TEST(Client, FollowsPagesIncludingEmptyOnesUntilToldToStop) {
  FakeServer server({.list_rigs = [](const auto& request, auto& response) {
    const size_t page = request.page_token().size();
    if (page != 1) response.add_rigs()->set_rig_id(std::to_string(page));
    if (page < 3) response.set_next_page_token(request.page_token() + "+");
    return grpc::Status::OK;
  }});
  const Client client = *Client::Create(server.connection());
  for (const auto& [last, expected] :
       std::map<std::string, std::string>{{"none", "023"}, {"2", "02"}}) {
    std::string seen;
    const std::string& stop = last;
    const absl::Status listed = client.ListRigs([&](const Rig& rig) {
      seen += rig.rig_id;
      return rig.rig_id != stop;
    });
    EXPECT_EQ(listed, absl::OkStatus());
    EXPECT_EQ(seen, expected);
  }
}

TEST(Client, SaysSoWhenTheAddressIsAnotherService) {
  FakeServer server({});
  const auto rig = Client::Create(server.connection())->GetRig("rig");
  EXPECT_THAT(rig.status().ToString(), HasSubstr("is not a rigcal-server"));
}

// Create() does not touch the network.
TEST(Client, ChecksItsOptions) {
  const auto check = [](const std::string& address, const std::string& token,
                        bool tls = false) {
    ConnectionOptions options;
    options.address = address;
    options.token = token;
    options.tls = tls;
    return Client::Create(options).status();
  };
  for (const char* address : {"", "host", ":1", "host:", "host:0", "host:70000",
                              "http://host:1", "::1:1"}) {
    EXPECT_TRUE(absl::IsInvalidArgument(check(address, ""))) << address;
  }
  for (const char* address : {"localhost:1", "127.0.0.2:1", "[::1]:1"}) {
    EXPECT_EQ(check(address, "secret\n"), absl::OkStatus());
  }
  for (const char* address : {"rigcal.invalid:1", "127.0.0.1.invalid:1"}) {
    EXPECT_THAT(check(address, "secret").ToString(), HasSubstr("unencrypted"));
    EXPECT_EQ(check(address, "secret", /*tls=*/true), absl::OkStatus());
  }
  EXPECT_TRUE(absl::IsInvalidArgument(check("localhost:1", "two\nlines")));
}

}  // namespace
}  // namespace rigcal::client
