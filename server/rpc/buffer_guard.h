// Keeps messages that have not arrived whole from filling the memory.
//
// gRPC checks a message's size only once it holds all of it, and its own quota
// ends streams at random. But it takes in more than a small window only for a
// call that is reading. So every call tells the guard when it reads, and what
// it got. When the process grows, the guard asks the kernel what each
// connection has received: what no call got is held for those still reading.
//
// A call that is known to be over the limit is ended at once. On a shared
// connection that may not be known. The message is then left to arrive, so that
// gRPC refuses the right call, until memory runs short. Only then does the
// guard guess, with a status that clients retry.
#ifndef RIGCAL_SERVER_RPC_BUFFER_GUARD_H_
#define RIGCAL_SERVER_RPC_BUFFER_GUARD_H_

#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <mutex>
#include <string>
#include <thread>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "absl/status/status.h"

namespace rigcal::server {

// Thread-safe.
class BufferGuard {
  struct Connection;

 public:
  // A request is one small message, which a caller sends without delay.
  enum class Reads { kRequest, kStream };
  // Ends a call, from the guard's thread, perhaps just after the call is over.
  using End = std::function<void(const absl::Status&)>;

  // One call, for as long as it lives. Reading takes no lock.
  class Reader {
   public:
    Reader(BufferGuard& guard, std::string peer, Reads reads, End end);
    Reader(const Reader&) = delete;
    ~Reader();

    void BeginRead();
    void EndRead(int64_t message_bytes);

   private:
    friend class BufferGuard;

    BufferGuard& guard_;
    const std::string peer_;
    const Reads reads_;
    const End end_;
    Connection* connection_;
    // Counts the connection's reads. 0 between two.
    std::atomic<uint64_t> read_ = 0;

    // The rest is the guard's, and is of the read that it saw last.
    uint64_t seen_read_ = 0;
    // What the connection has come to hold during it: bounds from below and
    // from above, and the upper one as far as the process has grown too.
    int64_t least_bytes_ = 0;
    int64_t most_bytes_ = 0;
    int64_t held_bytes_ = 0;
    int64_t resident_before_ = 0;
    bool is_ended_ = false;
  };

  // Messages may always take `reserved_bytes`, and besides half of what the
  // rest of the process leaves of `process_bytes`.
  BufferGuard(int64_t process_bytes, int64_t reserved_bytes)
      : process_bytes_(process_bytes), reserved_bytes_(reserved_bytes) {}

  void Watch(int port);

 private:
  using Clock = std::chrono::steady_clock;

  // It outlives its calls, until its socket is gone.
  struct Connection {
    std::unordered_set<Reader*> readers;
    std::atomic<uint64_t> reads = 0;
    // Since the last scan.
    std::atomic<int64_t> delivered_bytes = 0;
    int ended_calls = 0;
    // At the last scan.
    int64_t received_bytes = 0;
    int64_t held_bytes = 0;
    // How many calls the last guess ended, and what was held then.
    size_t guessed_calls = 0;
    int64_t held_at_guess = 0;
  };
  struct Verdict {
    End end;
    std::string peer;
    absl::Status status;
  };

  void Run(const std::stop_token& stop, int port);
  // Returns whether some connection is growing fast.
  bool Scan(int port, int64_t resident_before);
  static void Account(Connection& connection, int64_t growth_bytes,
                      int64_t resident_before);
  // Updates what each read and connection holds, and returns the total.
  int64_t Measure();
  int64_t Limit(int64_t held_bytes) const;
  void EndOversized(Connection& connection);
  void Shed(int64_t excess_bytes);
  void Guess(Connection& connection);
  void Condemn(Reader& reader, absl::Status status);

  const int64_t process_bytes_;
  const int64_t reserved_bytes_;

  std::mutex mutex_;
  std::unordered_map<std::string, Connection> connections_;

  // For its thread alone.
  std::vector<Verdict> verdicts_;
  Clock::time_point last_verdict_;
  bool awaits_an_end_ = false;
  int64_t held_bytes_ = 0;
  int64_t most_held_bytes_ = 0;
  std::jthread thread_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RPC_BUFFER_GUARD_H_
