#include "rigcal/client/client.h"

#include <mutex>
#include <utility>

#include "rigcal/client/internal/call.h"
#include "rigcal/client/internal/endpoint.h"
#include "rigcal/client/internal/records_proto.h"
#include "rigcal/proto/convert.h"
#include "rigcal/proto/upload.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::client {

using internal::Call;

class Client::State {
 public:
  explicit State(ConnectionOptions options) : options_(std::move(options)) {}

  absl::Status Ask(const std::string& method, const Call::Message& request,
                   Call::Message& response) {
    const auto connection = SharedConnection();
    if (!connection.ok()) return connection.status();
    Call call(*connection, method, request, Call::Requests::kOne);
    while (!call.result().has_value()) {
      call.Poll(internal::Clock::time_point::max(), response);
    }
    if (!call.result()->ok()) {
      // The peer may be frozen, or the token may have been renewed.
      const std::lock_guard lock(mutex_);
      connection_ = nullptr;
    }
    return *call.result();
  }

  template <typename Request, typename Response>
  absl::StatusOr<Response> AskAbout(const std::string& rig_id,
                                    const std::string& method) {
    if (absl::Status valid = ValidateId(rig_id); !valid.ok()) return valid;
    Request request;
    request.set_rig_id(rig_id);
    Response response;
    if (absl::Status asked = Ask(method, request, response); !asked.ok()) {
      return asked;
    }
    return response;
  }

  // `visit_page` returns whether to go on.
  template <typename Response, typename Request, typename VisitPage>
  absl::Status AskPages(const std::string& method, Request request,
                        const VisitPage& visit_page) {
    for (;;) {
      Response page;
      absl::Status asked = Ask(method, request, page);
      if (!asked.ok() || !visit_page(page) || page.next_page_token().empty()) {
        return asked;
      }
      request.set_page_token(page.next_page_token());
    }
  }

 private:
  absl::StatusOr<std::shared_ptr<const internal::Connection>>
  SharedConnection() {
    const std::lock_guard lock(mutex_);
    if (connection_ != nullptr) return connection_;
    auto connection = internal::Connect(options_);
    if (connection.ok()) connection_ = *connection;
    return connection;
  }

  const ConnectionOptions options_;
  std::mutex mutex_;
  std::shared_ptr<const internal::Connection> connection_;
};

absl::StatusOr<Client> Client::Create(ConnectionOptions connection) {
  if (auto endpoint = internal::LoadEndpoint(connection); !endpoint.ok()) {
    return endpoint.status();
  }
  return Client(std::make_unique<State>(std::move(connection)));
}

Client::Client(std::unique_ptr<State> state) : state_(std::move(state)) {}
Client::Client(Client&&) noexcept = default;
Client& Client::operator=(Client&&) noexcept = default;
Client::~Client() = default;

absl::StatusOr<Rig> Client::GetRig(const std::string& rig_id) const {
  const auto rig =
      state_->AskAbout<v1::GetRigRequest, v1::Rig>(rig_id, "GetRig");
  if (!rig.ok()) return rig.status();
  return internal::ToRecord(*rig);
}

absl::Status Client::ListRigs(const Visitor<Rig>& visit) const {
  return state_->AskPages<v1::ListRigsResponse>(
      "ListRigs", v1::ListRigsRequest(), [&](const auto& page) {
        for (const v1::Rig& rig : page.rigs()) {
          if (!visit(internal::ToRecord(rig))) return false;
        }
        return true;
      });
}

absl::Status Client::ListHistory(const HistoryQuery& query,
                                 const Visitor<Estimate>& visit) const {
  if (absl::Status valid = ValidateId(query.rig_id); !valid.ok()) return valid;
  v1::ListHistoryRequest request;
  request.set_rig_id(query.rig_id);
  if (query.start_time_ns) request.set_start_time_ns(*query.start_time_ns);
  if (query.end_time_ns) request.set_end_time_ns(*query.end_time_ns);
  request.set_accepted_only(query.accepted_only);
  request.set_trip_number(query.trip_number);
  return state_->AskPages<v1::ListHistoryResponse>(
      "ListHistory", request, [&](const auto& page) {
        for (const v1::Estimate& estimate : page.estimates()) {
          if (!visit(FromProto(estimate))) return false;
        }
        return true;
      });
}

absl::Status Client::ListTrips(const TripQuery& query,
                               const Visitor<Estimate>& visit) const {
  if (absl::Status valid = ValidateId(query.rig_id); !valid.ok()) return valid;
  v1::ListTripsRequest request;
  request.set_rig_id(query.rig_id);
  request.set_newest_first(query.newest_first);
  return state_->AskPages<v1::ListTripsResponse>(
      "ListTrips", request, [&](const auto& page) {
        for (const v1::Estimate& estimate : page.last_estimates()) {
          if (!visit(FromProto(estimate))) return false;
        }
        return true;
      });
}

absl::Status Client::ListEvents(const EventQuery& query,
                                const Visitor<RigEvent>& visit) const {
  if (absl::Status valid = ValidateId(query.rig_id);
      !query.rig_id.empty() && !valid.ok()) {
    return valid;
  }
  v1::ListEventsRequest request;
  request.set_rig_id(query.rig_id);
  request.set_newest_first(query.newest_first);
  return state_->AskPages<v1::ListEventsResponse>(
      "ListEvents", request, [&](const auto& page) {
        for (const v1::Event& event : page.events()) {
          if (!visit(internal::ToRecord(event))) return false;
        }
        return true;
      });
}

absl::StatusOr<Estimate> Client::AcceptCalibration(
    const std::string& rig_id) const {
  const auto estimate =
      state_->AskAbout<v1::AcceptCalibrationRequest, v1::Estimate>(
          rig_id, "AcceptCalibration");
  if (!estimate.ok()) return estimate.status();
  return FromProto(*estimate);
}

absl::StatusOr<Estimate> Client::ChangeParts(const std::string& rig_id,
                                             const PartsChange& change) const {
  absl::Status status = ValidateId(rig_id);
  const auto name = [&status](const std::string& id) {
    status.Update(ValidateId(id, "an IMU's name"));
    return id;
  };
  v1::ChangePartsRequest request;
  request.set_rig_id(rig_id);
  for (const std::string& id : change.add) request.add_add(name(id));
  for (const std::string& id : change.remove) request.add_remove(name(id));
  for (const std::string& id : change.replace) request.add_replace(name(id));
  if (!change.base.empty()) request.set_base(name(change.base));
  for (const ImuConfig& imu : change.settings) {
    (*request.add_settings() = ToProto(imu)).set_id(name(imu.id));
  }
  v1::Estimate estimate;
  if (status.ok()) status = state_->Ask("ChangeParts", request, estimate);
  if (!status.ok()) return status;
  return FromProto(estimate);
}

absl::StatusOr<Rig> Client::PinThresholds(const std::string& rig_id,
                                          const ThresholdsPin& pin) const {
  RigConfig limits;
  limits.drift_thresholds = pin.drift_thresholds.value_or(DriftThresholds());
  limits.tolerances = pin.tolerances.value_or(Tolerances());
  const v1::RigConfig values = ToProto(limits);
  v1::PinThresholdsRequest request;
  request.set_rig_id(rig_id);
  if (pin.drift_thresholds.has_value()) {
    *request.mutable_drift_thresholds() = values.drift_thresholds();
  }
  if (pin.tolerances.has_value()) {
    *request.mutable_tolerances() = values.tolerances();
  }
  request.set_unpin(pin.unpin);
  v1::Rig rig;
  absl::Status status = ValidateId(rig_id);
  if (status.ok()) status = state_->Ask("PinThresholds", request, rig);
  if (!status.ok()) return status;
  return internal::ToRecord(rig);
}

absl::StatusOr<Estimate> Client::ResetRig(const std::string& rig_id) const {
  const auto estimate =
      state_->AskAbout<v1::ResetRigRequest, v1::Estimate>(rig_id, "ResetRig");
  if (!estimate.ok()) return estimate.status();
  return FromProto(*estimate);
}

absl::Status Client::DeleteRig(const std::string& rig_id) const {
  return state_
      ->AskAbout<v1::DeleteRigRequest, v1::DeleteRigResponse>(rig_id,
                                                              "DeleteRig")
      .status();
}

}  // namespace rigcal::client
