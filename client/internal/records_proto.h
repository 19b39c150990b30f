// Conversions between the client's records and the messages of rigcal.v1.
#ifndef RIGCAL_CLIENT_INTERNAL_RECORDS_PROTO_H_
#define RIGCAL_CLIENT_INTERNAL_RECORDS_PROTO_H_

#include "rigcal/client/records.h"
#include "rigcal/v1/rig.pb.h"

namespace rigcal::client::internal {

Rig ToRecord(const v1::Rig& message);
RigEvent ToRecord(const v1::Event& message);

v1::Rig ToMessage(const Rig& rig);
v1::Event ToMessage(const RigEvent& event);

}  // namespace rigcal::client::internal

#endif  // RIGCAL_CLIENT_INTERNAL_RECORDS_PROTO_H_
