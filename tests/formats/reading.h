// Reads recordings to their end, and keeps all that happened.
#ifndef RIGCAL_TESTS_FORMATS_READING_H_
#define RIGCAL_TESTS_FORMATS_READING_H_

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <string>
#include <vector>

#include "rigcal/client/formats/recording.h"
#include "rigcal/tests/formats/builders.h"

namespace rigcal::formats {

inline constexpr int64_t kSecondNs = 1000000000;
inline constexpr int64_t kDateNs = 1700000000 * kSecondNs;

struct Reading {
  // Empty if there was none.
  std::string error;
  // One a line.
  std::string warnings;
  std::vector<std::string> names;
  std::vector<Samples> samples;
  // For each sample, the elapsed time of the slice that it came in.
  std::vector<std::vector<double>> dealt_s;
};

inline std::string MessageOf(const absl::Status& status) {
  return {status.message().data(), status.message().size()};
}

inline Reading ReadAll(InputOptions options) {
  Reading reading;
  options.warn = [&](const std::string& text) {
    reading.warnings += text + "\n";
  };
  auto recording = Recording::OpenAny(options);
  reading.error = MessageOf(recording.status());
  reading.samples.resize(recording.ok() ? recording->imus().size() : 1);
  reading.dealt_s.resize(reading.samples.size());
  if (!recording.ok()) return reading;
  for (const ImuSource& imu : recording->imus())
    reading.names.push_back(imu.name);
  for (Slice slice;;) {
    const auto more = recording->Read(slice);
    reading.error = MessageOf(more.status());
    if (!more.value_or(false)) return reading;
    for (size_t i = 0; i < slice.samples.size(); ++i) {
      Samples& all = reading.samples[i];
      all.insert(all.end(), slice.samples[i].begin(), slice.samples[i].end());
      reading.dealt_s[i].resize(all.size(), slice.elapsed_s);
    }
  }
}

inline InputOptions Inputs(std::vector<std::string> inputs) {
  InputOptions options;
  options.inputs = std::move(inputs);
  return options;
}

// As files called a, b and so on, after the inputs that `options` has.
inline Reading ReadFiles(const std::vector<std::string>& files,
                         InputOptions options = {}) {
  const ScratchFolder folder;
  std::string name = "a";
  for (const std::string& bytes : files) {
    options.inputs.push_back(folder.Write(name, bytes));
    ++name[0];
  }
  return ReadAll(options);
}

inline void ExpectNear(const Samples& actual, const Samples& expected,
                       double tolerance) {
  ASSERT_EQ(actual.size(), expected.size());
  for (size_t i = 0; i < actual.size(); ++i) {
    ASSERT_EQ(actual[i].stamp_ns, expected[i].stamp_ns) << "sample " << i;
    for (const auto sensor : {&ImuSample::gyro_rad_s, &ImuSample::accel_m_s2}) {
      for (const auto axis : {&Vector3::x, &Vector3::y, &Vector3::z}) {
        ASSERT_NEAR(actual[i].*sensor.*axis, expected[i].*sensor.*axis,
                    tolerance)
            << "sample " << i;
      }
    }
  }
}

#define EXPECT_HAS(text, part) EXPECT_THAT(text, testing::HasSubstr(part))

}  // namespace rigcal::formats

#endif  // RIGCAL_TESTS_FORMATS_READING_H_
