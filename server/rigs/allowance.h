// Something scarce that callers share: a server's streams, or its memory.
#ifndef RIGCAL_SERVER_RIGS_ALLOWANCE_H_
#define RIGCAL_SERVER_RIGS_ALLOWANCE_H_

#include <cstdint>
#include <mutex>
#include <string>
#include <unordered_map>

namespace rigcal::server {

// A token may hold nine times what it leaves free. So one that a whole fleet
// shares gets nine tenths, and none can keep the others out. Callers without a
// token have no such limit. Thread-safe.
class Allowance {
 public:
  enum class Verdict { kGranted, kFull, kOverShare };

  // An amount that may change. It leaves a quarter of itself free, so that the
  // large ones leave room for small ones. For one thread at a time.
  class Lease {
   public:
    Lease(Allowance& allowance, std::string token)
        : allowance_(allowance), token_(std::move(token)) {}
    Lease(const Lease&) = delete;
    ~Lease() { Resize(0); }

    // Less is always granted.
    Verdict Resize(int64_t amount);

   private:
    Allowance& allowance_;
    const std::string token_;
    int64_t amount_ = 0;
  };

  explicit Allowance(int64_t capacity) : capacity_(capacity) {}

  // `token` is a Grant's id.
  Verdict TakeOne(const std::string& token);
  void Give(const std::string& token, int64_t amount);

  int64_t capacity() const { return capacity_; }
  int64_t taken() const;

 private:
  Verdict Take(const std::string& token, int64_t amount, int64_t leave,
               int64_t share);

  const int64_t capacity_;
  mutable std::mutex mutex_;
  int64_t taken_ = 0;
  std::unordered_map<std::string, int64_t> held_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_ALLOWANCE_H_
