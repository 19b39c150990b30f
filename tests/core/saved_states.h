// Takes saved states apart and puts them together, behind a valid checksum.
#ifndef RIGCAL_TESTS_CORE_SAVED_STATES_H_
#define RIGCAL_TESTS_CORE_SAVED_STATES_H_

#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <iterator>
#include <random>
#include <string>
#include <string_view>

#include "gtest/gtest.h"
#include "rigcal/core/calibrator.h"
#include "rigcal/core/saving/envelope.h"
#include "rigcal/core/saving/saved_state.h"
#include "rigcal/core/simulation/simulator.h"

namespace rigcal {

// They point into `saved`.
inline Sections SectionsOf(const std::string& saved) {
  Sections sections;
  EXPECT_TRUE(ReadRecord(Unseal(saved).value().contents, sections));
  return sections;
}

inline std::string Sealed(Sections sections) {
  return Seal(WriteRecord(sections));
}

inline std::string Sealed(uint32_t version, std::string_view contents) {
  std::string saved = "RGCL";
  saved.append(reinterpret_cast<const char*>(&version), sizeof version);
  saved += contents;
  const uint64_t sum = Checksum(saved);
  return saved.append(reinterpret_cast<const char*>(&sum), sizeof sum);
}

// What a release with other heuristics makes of this one's state.
inline Calibrator Upgraded(const Calibrator& calibrator) {
  const std::string saved = calibrator.Save();
  Sections sections = SectionsOf(saved);
  ++sections.working_layout;
  return Calibrator::Restore(Sealed(sections)).value();
}

// Cuts the bytes short, or changes them in a few places.
inline std::string Mutated(std::string_view original, std::mt19937_64& random) {
  constexpr double kOdd[] = {0, -1, 1e-300, 1e9, -1e18, 1e300};
  std::string bytes(original);
  if (random() % 16 == 0) return bytes.substr(0, random() % bytes.size());
  for (uint64_t left = 1 + random() % 4; left > 0; --left) {
    const size_t end = bytes.size() - sizeof(double);
    size_t place = random() % end;
    // Most bytes are in matrices. Counts and indices have zeros after them.
    const auto is_count = [&] {
      return bytes[place] != 0 && bytes[place + 1] == 0 &&
             bytes[place + 2] == 0;
    };
    for (int tries = random() % 2 == 0 ? 10'000 : 0; tries > 0 && !is_count();
         --tries)
      place = random() % end;
    char* const at = &bytes[place];
    if (random() % 4 == 0) {
      std::memcpy(at, &kOdd[random() % std::size(kOdd)], sizeof(double));
    } else {
      *at = static_cast<char>(random() % 2 == 0 ? random()
                                                : *at ^ 1 << random() % 8);
    }
  }
  return bytes;
}

inline int MutationCount() {
  const char* const count = std::getenv("RIGCAL_MUTATIONS");
  return count == nullptr ? 300 : std::atoi(count);
}

// Whether the state was taken. It is then given the samples, and saved.
inline bool RefusesOrGoesOn(const std::string& saved,
                            const simulation::Slice& samples) {
  absl::StatusOr<Calibrator> calibrator = Calibrator::Restore(saved);
  if (!calibrator.ok()) {
    EXPECT_TRUE(absl::IsDataLoss(calibrator.status())) << calibrator.status();
    return false;
  }
  for (int n = 0; n < std::ssize(samples); ++n)
    calibrator->AddSamples(n, samples[n]).IgnoreError();
  calibrator->Flush();
  calibrator->Accept().IgnoreError();
  EXPECT_FALSE(calibrator->Save().empty());
  return true;
}

}  // namespace rigcal

#endif  // RIGCAL_TESTS_CORE_SAVED_STATES_H_
