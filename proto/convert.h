// Conversions between core's structs and the messages of rigcal.v1.
#ifndef RIGCAL_PROTO_CONVERT_H_
#define RIGCAL_PROTO_CONVERT_H_

#include <string_view>

#include "absl/status/statusor.h"
#include "rigcal/core/estimate.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/v1/estimate.pb.h"
#include "rigcal/v1/rig.pb.h"

namespace rigcal {

namespace v1 {
class SampleTally;
}

v1::Estimate ToProto(const Estimate& estimate, std::string_view rig_id = {});
// The same into an empty message, which may be on an arena.
void ToProto(const Estimate& estimate, std::string_view rig_id,
             v1::Estimate& to);
// Leaves event_id and record_time unset.
v1::Event ToProto(const Event& event, std::string_view rig_id = {});
v1::RigConfig ToProto(const RigConfig& config);
v1::ImuConfig ToProto(const ImuConfig& imu);
v1::SampleTally ToProto(const SampleTally& tally);

// Absent fields take the struct's defaults. A finding whose code this release
// does not know is left out.
Estimate FromProto(const v1::Estimate& estimate);
// INVALID_ARGUMENT for a type that core does not have, such as DELETED.
absl::StatusOr<Event> FromProto(const v1::Event& event);
// A valid config, or INVALID_ARGUMENT naming the field.
absl::StatusOr<RigConfig> FromProto(const v1::RigConfig& config);
SampleTally FromProto(const v1::SampleTally& tally);

}  // namespace rigcal

#endif  // RIGCAL_PROTO_CONVERT_H_
