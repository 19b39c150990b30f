#include "rigcal/server/rpc/buffer_guard.h"

#include <pthread.h>

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "rigcal/proto/upload.h"
#include "rigcal/server/log.h"
#include "rigcal/server/process/memory.h"
#include "rigcal/server/rpc/sockets.h"

namespace rigcal::server {
namespace {

using std::chrono::milliseconds;

// Between two looks at the process's size. Loopback brings 1 MB a millisecond.
constexpr milliseconds kLookInterval{50};
constexpr milliseconds kAlertLookInterval{4};
// The process has grown enough for a scan, or freed enough to give it back.
constexpr int64_t kNotableBytes = 16 << 20;
// Scans without growth notice what was freed, and forget closed connections.
constexpr milliseconds kHoldingScanInterval{500};
constexpr milliseconds kIdleScanInterval{60'000};
// Before another guess, for the calls that were ended to free their memory.
constexpr milliseconds kEndTimeout{500};
// Over the largest flow-control window that gRPC grants to a stream.
constexpr int64_t kInFlightBytes = 2 << 20;

// With more than the frames of HTTP/2 and TLS add to it.
int64_t WireBytes(int64_t message_bytes) {
  return message_bytes + message_bytes / 256 + 128;
}

absl::Status TooLarge() {
  return absl::ResourceExhaustedError(absl::StrCat(
      "a message is larger than the limit of ", kMaxMessageBytes, " bytes"));
}

}  // namespace

BufferGuard::Reader::Reader(BufferGuard& guard, std::string peer, Reads reads,
                            End end)
    : guard_(guard),
      peer_(std::move(peer)),
      reads_(reads),
      end_(std::move(end)) {
  const std::string key = PeerKey(peer_);
  const std::lock_guard lock(guard_.mutex_);
  connection_ = &guard_.connections_[key];
  connection_->readers.insert(this);
}

BufferGuard::Reader::~Reader() {
  const std::lock_guard lock(guard_.mutex_);
  connection_->readers.erase(this);
  ++connection_->ended_calls;
}

void BufferGuard::Reader::BeginRead() { read_ = ++connection_->reads; }

void BufferGuard::Reader::EndRead(int64_t message_bytes) {
  connection_->delivered_bytes += WireBytes(message_bytes);
  read_ = 0;
}

void BufferGuard::Watch(int port) {
  thread_ = std::jthread(
      [this, port](const std::stop_token& stop) { Run(stop, port); });
}

void BufferGuard::Run(const std::stop_token& stop, int port) {
  pthread_setname_np(pthread_self(), "buffer guard");
  Clock::time_point scanned;
  Clock::time_point alert_until;
  int64_t lowest = ResidentBytes();
  while (!stop.stop_requested()) {
    const int64_t resident = ResidentBytes();
    const Clock::time_point now = Clock::now();
    lowest = std::min(lowest, resident);
    const bool is_holding = most_held_bytes_ >= kNotableBytes;
    if (resident - lowest >= kNotableBytes ||
        now - scanned >=
            (is_holding ? kHoldingScanInterval : kIdleScanInterval)) {
      if (Scan(port, lowest)) alert_until = now + kHoldingScanInterval;
      scanned = now;
      most_held_bytes_ = std::max(most_held_bytes_, held_bytes_);
      lowest = resident;
      // The allocator would keep what large messages have freed.
      if (most_held_bytes_ >= kNotableBytes && now >= alert_until) {
        ReturnFreeMemory();
        most_held_bytes_ = held_bytes_;
      }
    }
    std::this_thread::sleep_for(now < alert_until ? kAlertLookInterval
                                                  : kLookInterval);
  }
}

bool BufferGuard::Scan(int port, int64_t resident_before) {
  const auto received_by_peer = ReceivedBytesByPeer(port);
  bool is_growing = false;
  std::unique_lock lock(mutex_);
  std::erase_if(connections_, [&](const auto& entry) {
    return entry.second.readers.empty() &&
           !received_by_peer.contains(entry.first);
  });
  for (auto& [peer, connection] : connections_) {
    const auto found = received_by_peer.find(peer);
    if (found == received_by_peer.end()) continue;
    const int64_t before =
        std::exchange(connection.received_bytes, found->second);
    // It is less if the peer has connected again from the same port.
    const int64_t growth = found->second -
                           (before <= found->second ? before : 0) -
                           connection.delivered_bytes.exchange(0);
    is_growing |= growth > kInFlightBytes;
    Account(connection, growth, resident_before);
    EndOversized(connection);
  }
  held_bytes_ = Measure();
  if (held_bytes_ > Limit(held_bytes_) &&
      (!awaits_an_end_ || Clock::now() - last_verdict_ > kEndTimeout)) {
    // Some of it may be of messages that are gone.
    lock.unlock();
    ReturnFreeMemory();
    lock.lock();
    held_bytes_ = Measure();
    Shed(held_bytes_ - Limit(held_bytes_));
  }
  lock.unlock();
  for (const Verdict& verdict : std::exchange(verdicts_, {})) {
    Log(LogLevel::kWarning, "call ended to free memory",
        {{"peer", verdict.peer}, {"status", verdict.status.ToString()}});
    verdict.end(verdict.status);
  }
  return is_growing;
}

void BufferGuard::Account(Connection& connection, int64_t growth_bytes,
                          int64_t resident_before) {
  // What was sent to those calls is dropped, and more may be on its way.
  int64_t ended_calls = std::exchange(connection.ended_calls, 0);
  for (const Reader* reader : connection.readers) {
    const bool was_cut_off = reader->most_bytes_ > kMaxMessageBytes &&
                             reader->read_ != reader->seen_read_;
    ended_calls += reader->is_ended_ || was_cut_off ? 1 : 0;
  }
  for (Reader* reader : connection.readers) {
    const uint64_t read = reader->read_;
    if (std::exchange(reader->seen_read_, read) != read || read == 0) {
      reader->least_bytes_ = 0;
      reader->most_bytes_ = read == 0 ? 0 : std::max<int64_t>(growth_bytes, 0);
      reader->held_bytes_ = reader->most_bytes_;
      reader->resident_before_ = resident_before;
    } else {
      reader->least_bytes_ += growth_bytes;
      reader->most_bytes_ += growth_bytes;
      reader->held_bytes_ += growth_bytes;
    }
    if (ended_calls > 0) {
      reader->least_bytes_ = std::min<int64_t>(reader->least_bytes_, 0) -
                             ended_calls * kInFlightBytes;
    }
  }
}

int64_t BufferGuard::Measure() {
  const int64_t resident = ResidentBytes();
  int64_t total = 0;
  int64_t most_growth = 0;
  awaits_an_end_ = false;
  for (auto& [peer, connection] : connections_) {
    connection.held_bytes = 0;
    for (Reader* reader : connection.readers) {
      if (reader->seen_read_ == 0 || reader->read_ != reader->seen_read_) {
        reader->held_bytes_ = 0;
        continue;
      }
      const int64_t growth = resident - reader->resident_before_;
      most_growth = std::max(most_growth, growth);
      reader->held_bytes_ = std::min(reader->held_bytes_, growth);
      connection.held_bytes =
          std::max(connection.held_bytes, reader->held_bytes_);
      awaits_an_end_ |= reader->is_ended_;
    }
    if (connection.held_bytes < connection.held_at_guess - kNotableBytes) {
      connection.guessed_calls = 0;  // The guess was right.
    }
    total += connection.held_bytes;
  }
  return std::min(total, most_growth);
}

int64_t BufferGuard::Limit(int64_t held_bytes) const {
  const int64_t unused = process_bytes_ - (ResidentBytes() - held_bytes);
  const int64_t limit = std::max(reserved_bytes_, unused / 2);
  // These limits count what is mapped, and may be lowered at any time.
  const std::optional<int64_t> room = RoomUnderResourceLimits();
  return room ? std::min(limit, (*room + held_bytes) * 2 / 3) : limit;
}

void BufferGuard::EndOversized(Connection& connection) {
  // What messages within the limit can explain.
  const int64_t allowed =
      std::ssize(connection.readers) * (kMaxMessageBytes + kInFlightBytes);
  for (Reader* reader : connection.readers) {
    if (reader->is_ended_ || reader->least_bytes_ <= allowed) continue;
    // A sender takes its streams in turn, so a small request would be here by
    // now. A stream may be quiet while another of the connection sends.
    const auto may_hold_it = [&](const Reader* other) {
      return other != reader &&
             reader->least_bytes_ - other->most_bytes_ <= allowed;
    };
    if (reader->reads_ == Reads::kRequest ||
        std::ranges::none_of(connection.readers, may_hold_it)) {
      Condemn(*reader, TooLarge());
    }
  }
}

void BufferGuard::Shed(int64_t excess_bytes) {
  std::vector<Connection*> holders;
  for (auto& [peer, connection] : connections_) {
    if (connection.held_bytes > 0) holders.push_back(&connection);
  }
  std::ranges::sort(holders, std::greater(), &Connection::held_bytes);
  for (Connection* connection : holders) {
    if (excess_bytes <= 0) return;
    excess_bytes -= connection->held_bytes;
    Guess(*connection);
  }
}

// Ends twice as many calls each time that it did not help.
void BufferGuard::Guess(Connection& connection) {
  std::vector<Reader*> suspects;
  for (Reader* reader : connection.readers) {
    if (!reader->is_ended_ && reader->held_bytes_ > connection.held_bytes / 2) {
      suspects.push_back(reader);
    }
  }
  // Requests first. Then the last to begin reading, since those before it were
  // quiet for longer.
  std::ranges::sort(suspects, std::greater(), [](const Reader* reader) {
    return std::pair(reader->reads_ == Reads::kRequest, reader->seen_read_);
  });
  connection.guessed_calls = std::min(
      suspects.size(), std::max<size_t>(1, 2 * connection.guessed_calls));
  connection.held_at_guess = connection.held_bytes;
  suspects.resize(connection.guessed_calls);
  for (Reader* reader : suspects) {
    Condemn(*reader,
            absl::UnavailableError(absl::StrCat(
                "this server has no memory for the unfinished messages on this "
                "connection: one may be over the limit of ",
                kMaxMessageBytes, " bytes")));
  }
}

void BufferGuard::Condemn(Reader& reader, absl::Status status) {
  reader.is_ended_ = true;
  last_verdict_ = Clock::now();
  verdicts_.push_back({reader.end_, reader.peer_, std::move(status)});
}

}  // namespace rigcal::server
