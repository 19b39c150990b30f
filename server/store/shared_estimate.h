// One estimate goes to the store, the uploader and every watcher. It is a tree
// of some sixty messages, so it is built in one block and serialized once.
#ifndef RIGCAL_SERVER_STORE_SHARED_ESTIMATE_H_
#define RIGCAL_SERVER_STORE_SHARED_ESTIMATE_H_

#include <cstddef>
#include <memory>
#include <string>

#include "absl/functional/function_ref.h"
#include "rigcal/v1/estimate.pb.h"

namespace rigcal::server {

// A pointer to an estimate that no longer changes.
class SharedEstimate {
 public:
  SharedEstimate() = default;
  SharedEstimate(std::nullptr_t) {}  // NOLINT(google-explicit-constructor)
  explicit SharedEstimate(const v1::Estimate& estimate);
  // `fill` is given an empty one, with room for that many IMUs.
  SharedEstimate(size_t imus, absl::FunctionRef<void(v1::Estimate&)> fill);

  const v1::Estimate& operator*() const;
  const v1::Estimate* operator->() const { return &**this; }
  const std::string& serialized() const;
  bool operator==(std::nullptr_t) const { return held_ == nullptr; }

 private:
  struct Held;
  std::shared_ptr<const Held> held_;
};

// Adds to the response's `estimates` on the wire, though not in its accessors.
template <typename Response>
void AddSerializedEstimate(const std::string& estimate, Response& response) {
  Response::GetReflection()
      ->MutableUnknownFields(&response)
      ->AddLengthDelimited(Response::kEstimatesFieldNumber, estimate);
}

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_SHARED_ESTIMATE_H_
