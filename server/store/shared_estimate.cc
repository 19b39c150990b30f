#include "rigcal/server/store/shared_estimate.h"

#include <google/protobuf/arena.h>

namespace rigcal::server {
namespace {

using google::protobuf::Arena;

// A little more than an estimate without findings takes.
constexpr size_t kBytesPerRig = 1024;
constexpr size_t kBytesPerImu = 1792;

google::protobuf::ArenaOptions RoomFor(size_t imus) {
  google::protobuf::ArenaOptions options;
  options.start_block_size = kBytesPerRig + imus * kBytesPerImu;
  options.max_block_size = options.start_block_size;
  return options;
}

}  // namespace

struct SharedEstimate::Held {
  explicit Held(size_t imus) : arena(RoomFor(imus)) {}

  Arena arena;
  v1::Estimate* estimate = Arena::CreateMessage<v1::Estimate>(&arena);
  std::string serialized;
};

SharedEstimate::SharedEstimate(const v1::Estimate& estimate)
    : SharedEstimate(estimate.imus_size(),
                     [&estimate](v1::Estimate& copy) { copy = estimate; }) {}

SharedEstimate::SharedEstimate(size_t imus,
                               absl::FunctionRef<void(v1::Estimate&)> fill) {
  auto held = std::make_shared<Held>(imus);
  fill(*held->estimate);
  held->serialized = held->estimate->SerializeAsString();
  held_ = std::move(held);
}

const v1::Estimate& SharedEstimate::operator*() const {
  return *held_->estimate;
}

const std::string& SharedEstimate::serialized() const {
  return held_->serialized;
}

}  // namespace rigcal::server
