#include "rigcal/tests/benchmarks/whole_board_run.h"

#include <cstdlib>
#include <fstream>
#include <iterator>
#include <numeric>
#include <span>

#include "rigcal/client/formats/csv_writer.h"
#include "rigcal/core/math/rotation.h"

namespace rigcal::bench {
namespace {

using Bytes = std::span<const uint8_t>;

// A packet is big-endian: a header of four bytes, 32 bits of ticks, each IMU's
// accelerometer and gyro counts, and the 16-bit sum of the bytes before.
constexpr int kImus = 8;
constexpr uint8_t kPacketMark = 0xAA;
constexpr size_t kTicksAt = 4;
constexpr size_t kCountsAt = 8;
constexpr size_t kTriadBytes = 6;
constexpr size_t kSumAt = kCountsAt + 2 * kTriadBytes * kImus;
constexpr size_t kPacketBytes = kSumAt + 2;

constexpr double kNsPerTick = 1e9 / 64e6;
constexpr double kMS2PerCount = kGravityMS2 / 2048;
constexpr double kRadSPerCount = kRadPerDeg / 16.4;
constexpr int64_t kFirstStampNs = 1'700'000'000'000'000'000;

uint32_t BigEndian(Bytes bytes) {
  uint32_t value = 0;
  for (const uint8_t byte : bytes) value = value << 8 | byte;
  return value;
}

bool IsIntact(Bytes packet) {
  return packet[0] == kPacketMark &&
         std::accumulate(packet.begin(), packet.begin() + kSumAt, 0U) ==
             BigEndian(packet.subspan(kSumAt));
}

Vector3 Triad(Bytes packet, int index, double unit) {
  const Bytes triad = packet.subspan(kCountsAt + index * kTriadBytes);
  const auto axis = [&](size_t at) {
    return unit * static_cast<int16_t>(BigEndian(triad.subspan(at, 2)));
  };
  return {axis(0), axis(2), axis(4)};
}

sim::Slice Decode(Bytes rest) {
  sim::Slice imus(kImus);
  std::optional<uint32_t> last_ticks;
  int64_t elapsed_ticks = 0;
  while (rest.size() >= kPacketBytes) {
    const Bytes packet = rest.first(kPacketBytes);
    const bool intact = IsIntact(packet);
    rest = rest.subspan(intact ? kPacketBytes : 1);
    if (!intact) continue;
    // The counter wraps, and so does this difference.
    const uint32_t ticks = BigEndian(packet.subspan(kTicksAt, 4));
    elapsed_ticks += ticks - last_ticks.value_or(ticks);
    last_ticks = ticks;
    for (int i = 0; i < kImus; ++i) {
      imus[i].push_back(
          {kFirstStampNs + std::llround(elapsed_ticks * kNsPerTick),
           Triad(packet, 2 * i + 1, kRadSPerCount),
           Triad(packet, 2 * i, kMS2PerCount)});
    }
  }
  return imus;
}

}  // namespace

WholeBoardRun::WholeBoardRun() {
  const std::string path = DataFile("../cases/mimu4444_exp_1.bin");
  std::ifstream file(path, std::ios::binary);
  if (!file) throw std::runtime_error("cannot read " + path);
  const sim::Slice imus =
      Decode(std::vector<uint8_t>(std::istreambuf_iterator<char>(file), {}));

  std::string folder = std::filesystem::temp_directory_path() / "rigcal-XXXXXX";
  if (mkdtemp(folder.data()) == nullptr) {
    throw std::runtime_error("cannot create " + folder);
  }
  folder_ = folder;
  for (int i = 0; i < kImus; ++i) {
    const std::string csv = folder_ / ("imu" + std::to_string(i + 1) + ".csv");
    formats::CsvWriter writer = Must(formats::CsvWriter::Create(csv));
    absl::Status status = writer.Write(imus[i]);
    status.Update(writer.Close());
    if (!status.ok()) throw std::runtime_error(status.ToString());
    source_.options.inputs.push_back(csv);
  }
}

WholeBoardRun::~WholeBoardRun() {
  std::error_code ignored;
  std::filesystem::remove_all(folder_, ignored);
}

}  // namespace rigcal::bench
