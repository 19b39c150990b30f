// A vehicle with two IMUs, which keeps them calibrated through a server:
//
//   rigcal simulate --imus 2 --out - | vehicle_uploader 127.0.0.1:50051 truck-7
#include <chrono>
#include <cstdlib>
#include <iostream>
#include <limits>

#include "rigcal/client/uploader.h"

namespace {

// Stands in for the drivers: reads a line such as "imu1,STAMP,GX,...,AZ".
bool ReadSensor(int& imu, rigcal::ImuSample& sample) {
  auto& [stamp_ns, gyro, accel] = sample;
  char comma = 0;
  std::cin.ignore(std::numeric_limits<std::streamsize>::max(), '\n').ignore(3);
  std::cin >> imu >> comma >> stamp_ns;
  for (double* value :
       {&gyro.x, &gyro.y, &gyro.z, &accel.x, &accel.y, &accel.z}) {
    std::cin >> comma >> *value;
  }
  return !std::cin.fail();
}

int Fail(const absl::Status& status) {
  std::cerr << status << "\n";
  return 1;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 3) {
    std::cerr << "usage: vehicle_uploader HOST:PORT RIG\n";
    return 2;
  }
  rigcal::client::ConnectionOptions connection;
  connection.address = argv[1];
  if (const char* token = std::getenv("RIGCAL_TOKEN")) connection.token = token;

  rigcal::client::UploadOptions options;
  options.rig_id = argv[2];
  options.config.imus.resize(2);
  options.config.imus[0].id = "cabin";
  options.config.imus[1].id = "roof";
  options.on_update = [](const rigcal::Update& update) {
    for (const auto& event : update.events) std::cerr << event.message << "\n";
  };

  // Returns at once, with or without a network.
  auto uploader = rigcal::client::Uploader::Start(connection, options);
  if (!uploader.ok()) return Fail(uploader.status());

  int imu = 0;
  rigcal::ImuSample sample;
  while (ReadSensor(imu, sample)) {
    // Never waits. A full buffer costs samples, which status() counts.
    const absl::Status added = uploader->Add(imu, sample);
    if (!added.ok() && !absl::IsResourceExhausted(added)) return Fail(added);
  }

  const auto estimate = uploader->Flush(std::chrono::minutes(2));
  if (!estimate.ok()) return Fail(estimate.status());
  const auto [x, y, z] = estimate->imus[1].position_m;
  std::cout << rigcal::Name(estimate->health.state) << " " << x << " " << y
            << " " << z << "\n";
}
