#include "rigcal/client/internal/records_proto.h"

#include <chrono>
#include <string>

#include "rigcal/proto/convert.h"

namespace rigcal::client::internal {
namespace {

using WallTime = std::chrono::system_clock::time_point;

WallTime ToTime(const google::protobuf::Timestamp& stamp) {
  return WallTime(std::chrono::seconds(stamp.seconds()) +
                  std::chrono::nanoseconds(stamp.nanos()));
}

void SetTime(WallTime time, google::protobuf::Timestamp& stamp) {
  const auto whole = std::chrono::floor<std::chrono::seconds>(time);
  stamp.set_seconds(whole.time_since_epoch().count());
  const std::chrono::nanoseconds fraction = time - whole;
  stamp.set_nanos(fraction.count());
}

CalibrationState ToState(v1::Health::State state) {
  v1::Estimate carrier;
  carrier.mutable_health()->set_state(state);
  return FromProto(carrier).health.state;
}

}  // namespace

Rig ToRecord(const v1::Rig& message) {
  Rig rig;
  rig.rig_id = message.rig_id();
  // A damaged record may have no config.
  rig.config = FromProto(message.config()).value_or(RigConfig());
  rig.estimate = FromProto(message.estimate());
  if (message.has_accepted()) rig.accepted = FromProto(message.accepted());
  rig.last_upload_time = ToTime(message.last_upload_time());
  rig.silent = message.silent();
  rig.damage = message.damage();
  rig.thresholds_pinned = message.thresholds_pinned();
  return rig;
}

RigEvent ToRecord(const v1::Event& message) {
  return {.event_id = message.event_id(),
          .rig_id = message.rig_id(),
          .type = v1::Event::Type_Name(message.type()),
          .record_time = ToTime(message.record_time()),
          .estimate_sequence = message.estimate_sequence(),
          .data_time_ns = message.data_time_ns(),
          .state = ToState(message.state()),
          .code = message.code(),
          .imu_id = message.imu_id(),
          .message = message.message()};
}

v1::Rig ToMessage(const Rig& rig) {
  v1::Rig message;
  message.set_rig_id(rig.rig_id);
  *message.mutable_config() = ToProto(rig.config);
  *message.mutable_estimate() = ToProto(rig.estimate, rig.rig_id);
  if (rig.accepted.has_value()) {
    *message.mutable_accepted() = ToProto(*rig.accepted, rig.rig_id);
  }
  SetTime(rig.last_upload_time, *message.mutable_last_upload_time());
  message.set_silent(rig.silent);
  message.set_damage(rig.damage);
  message.set_thresholds_pinned(rig.thresholds_pinned);
  return message;
}

v1::Event ToMessage(const RigEvent& event) {
  v1::Event message =
      ToProto(Event{.estimate_sequence = event.estimate_sequence,
                    .data_time_ns = event.data_time_ns,
                    .state = event.state,
                    .code = event.code,
                    .imu_id = event.imu_id,
                    .message = event.message},
              event.rig_id);
  v1::Event::Type type = v1::Event::TYPE_UNSPECIFIED;
  v1::Event::Type_Parse(event.type, &type);
  message.set_type(type);
  message.set_event_id(event.event_id);
  SetTime(event.record_time, *message.mutable_record_time());
  return message;
}

}  // namespace rigcal::client::internal
