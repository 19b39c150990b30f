// A CalibrationService on loopback whose streams a test scripts.
#ifndef RIGCAL_TESTS_CLIENT_FAKE_SERVER_H_
#define RIGCAL_TESTS_CLIENT_FAKE_SERVER_H_

#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <string>
#include <utility>

#include "rigcal/client/connection.h"
#include "rigcal/v1/service.grpc.pb.h"

namespace rigcal::client {

using UploadStream =
    grpc::ServerReaderWriter<v1::UploadResponse, v1::UploadRequest>;
using WatchStream = grpc::ServerWriter<v1::WatchResponse>;

// `attempt` counts the streams from 0.
struct Script {
  std::function<grpc::Status(int attempt, UploadStream&)> upload = {};
  std::function<grpc::Status(int attempt, const v1::WatchRequest&,
                             WatchStream&)>
      watch = {};
  std::function<grpc::Status(const v1::ListRigsRequest&, v1::ListRigsResponse&)>
      list_rigs = {};
};

class FakeServer : public v1::CalibrationService::Service {
 public:
  explicit FakeServer(Script script) : script_(std::move(script)) {
    server_ = grpc::ServerBuilder()
                  .AddListeningPort("127.0.0.1:0",
                                    grpc::InsecureServerCredentials(), &port_)
                  .RegisterService(this)
                  .BuildAndStart();
  }
  ~FakeServer() override {
    server_->Shutdown(std::chrono::system_clock::now());
  }

  ConnectionOptions connection() const {
    ConnectionOptions options;
    options.address = "127.0.0.1:" + std::to_string(port_);
    options.timeout = std::chrono::minutes(2);
    return options;
  }

  grpc::Status Upload(grpc::ServerContext*, UploadStream* stream) override {
    return script_.upload(attempts_++, *stream);
  }
  grpc::Status Watch(grpc::ServerContext*, const v1::WatchRequest* request,
                     WatchStream* stream) override {
    return script_.watch(attempts_++, *request, *stream);
  }
  grpc::Status ListRigs(grpc::ServerContext*,
                        const v1::ListRigsRequest* request,
                        v1::ListRigsResponse* response) override {
    return script_.list_rigs(*request, *response);
  }

 private:
  const Script script_;
  std::atomic<int> attempts_ = 0;
  int port_ = 0;
  std::unique_ptr<grpc::Server> server_;
};

}  // namespace rigcal::client

#endif  // RIGCAL_TESTS_CLIENT_FAKE_SERVER_H_
