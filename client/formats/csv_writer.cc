#include "rigcal/client/formats/csv_writer.h"

#include <array>
#include <charconv>

#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/io/file.h"

namespace rigcal::formats {
namespace {

constexpr char kHeader[] =
    "#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y [rad s^-1],"
    "w_RS_S_z [rad s^-1],a_RS_S_x [m s^-2],a_RS_S_y [m s^-2],"
    "a_RS_S_z [m s^-2]\n";
constexpr int kSignificantDigits = 9;

}  // namespace

CsvWriter::CsvWriter(std::string path, Stream stream)
    : path_(std::move(path)), stream_(std::move(stream)) {}

absl::StatusOr<CsvWriter> CsvWriter::Create(const std::string& path) {
  Stream stream(std::fopen(path.c_str(), "we"), std::fclose);
  if (!stream || std::fputs(kHeader, stream.get()) < 0)
    return SystemError(path);
  return CsvWriter(path, std::move(stream));
}

absl::Status CsvWriter::Write(std::span<const ImuSample> samples) {
  if (!stream_) return BadInput(path_, " is closed");
  std::array<char, 160> line;
  for (const auto& [stamp_ns, gyro, accel] : samples) {
    char* end = std::to_chars(line.begin(), line.end(), stamp_ns).ptr;
    for (const double value :
         {gyro.x, gyro.y, gyro.z, accel.x, accel.y, accel.z}) {
      *end++ = ',';
      end = std::to_chars(end, line.end(), value, std::chars_format::general,
                          kSignificantDigits)
                .ptr;
    }
    *end++ = '\n';
    if (std::fwrite(line.data(), end - line.data(), 1, stream_.get()) != 1) {
      return SystemError(path_);
    }
  }
  return absl::OkStatus();
}

absl::Status CsvWriter::Close() {
  if (stream_ && std::fclose(stream_.release()) != 0) return SystemError(path_);
  return absl::OkStatus();
}

}  // namespace rigcal::formats
