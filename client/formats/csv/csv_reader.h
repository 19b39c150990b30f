#ifndef RIGCAL_CLIENT_FORMATS_CSV_CSV_READER_H_
#define RIGCAL_CLIENT_FORMATS_CSV_CSV_READER_H_

#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/csv/table_units.h"
#include "rigcal/client/formats/io/sample_reader.h"

namespace rigcal::formats {

// A CSV's rows as samples. Plain rows are parsed where they lie in the buffer;
// any other takes a slower path that reads it, skips it or says what is wrong.
class CsvReader final : public SampleReader {
 public:
  static absl::StatusOr<std::unique_ptr<CsvReader>> Open(
      std::shared_ptr<const File> file, const CsvOptions& options);
  CsvReader(LineReader lines, CsvLayout layout, const TableUnits& units,
            const CsvOptions& options);

  // From a pipe, it waits for one sample and gives those that have arrived.
  absl::Status Read(std::vector<TimedSample>& samples) override;
  std::unique_ptr<SampleReader> Fork() const override;
  std::optional<double> progress() const override { return lines_.progress(); }

  const TableUnits& units() const { return units_; }
  bool has_imu_column() const { return layout_.columns.imu != kNoColumn; }
  // For each sample of the last Read(), its IMU's index in imu_names().
  const std::vector<int>& imu_of_sample() const { return imu_of_sample_; }
  // As the IMU column has spelt them so far.
  const std::vector<std::string>& imu_names() const { return imu_names_; }

 private:
  // What a column holds; the readings are 0 to 5.
  enum Role : uint8_t { kTime = kReadings, kSubsecond, kImu, kIgnored };
  struct Values {
    int64_t stamp_ns = 0;
    int64_t subsecond_ns = 0;
    std::array<double, kReadings> readings = {};
    int imu = 0;
  };
  struct Clock {
    CounterUnwrapper counter;
    bool started = false;
  };

  // These return where the row or cell ends, or null if it is not plain.
  const char* ScanPlainRow(absl::string_view text, Values& values) const;
  const char* ScanPlainText(const char* p, Role role, Values& values) const;
  bool SetTime(Role role, Decimal number, Values& values) const;

  // False at the end of the file.
  absl::StatusOr<bool> ReadAnyRow(std::vector<TimedSample>& samples);
  bool IsText(const Row& row, const Cells& cells) const;
  absl::Status SkipText(const Row& row, const Cells& cells);
  absl::Status CheckShape(const Row& row, const Cells& cells) const;
  absl::Status ParseCell(const Row& row, int column, const std::string& cell,
                         Values& values);
  absl::StatusOr<int> ImuNamed(const Row& row, const std::string& name);
  void Emit(const Values& values, std::vector<TimedSample>& samples);
  void Note(const Row& row, absl::string_view message);

  LineReader lines_;
  CsvLayout layout_;
  TableUnits units_;
  std::vector<Role> roles_;
  // The time unit is 10^time_shift_ ns.
  int time_shift_;
  bool skip_bad_rows_;
  WarningSink warn_;
  int warnings_ = 0;
  // A bad row is an error only once another follows: the last may be cut short.
  Row bad_row_;
  absl::Status bad_row_fault_;

  std::vector<std::string> imu_names_;
  std::vector<Clock> clocks_;
  std::vector<int> imu_of_sample_;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_CSV_CSV_READER_H_
