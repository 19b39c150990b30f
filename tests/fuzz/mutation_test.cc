#include <gtest/gtest.h>

#include <random>

#include "rigcal/tests/fuzz/targets.h"

namespace rigcal::formats {
namespace {

constexpr int kMutantsPerTarget = 2000;

std::string Mutate(std::string bytes, std::mt19937& random) {
  for (int edits = 1 + random() % 4; edits > 0 && !bytes.empty(); --edits) {
    const size_t at = random() % bytes.size();
    const size_t length = 1 + random() % 16;
    switch (random() % 6) {
      case 0:
        bytes[at] = static_cast<char>(random());
        break;
      case 1:
        bytes[at] = bytes[random() % bytes.size()];
        break;
      case 2:
        bytes.replace(at, length % 8, length % 8,
                      random() % 2 == 0 ? '\xFF' : '\0');
        break;
      case 3:
        bytes.erase(at, length);
        break;
      case 4:
        bytes.insert(at, bytes.substr(random() % bytes.size(), 8 * length));
        break;
      default:
        bytes.resize(at);
    }
  }
  return bytes;
}

TEST(Parsers, AcceptTheirSeedsAndSurviveMutantsOfThem) {
  for (const FuzzTarget& target : FuzzTargets()) {
    SCOPED_TRACE(target.name);
    for (const std::string& seed : target.seeds)
      EXPECT_TRUE(target.run(seed)) << seed;
    std::mt19937 random(1);
    int accepted = 0;
    for (int i = 0; i < kMutantsPerTarget; ++i) {
      accepted +=
          target.run(Mutate(target.seeds[i % target.seeds.size()], random));
    }
    // Otherwise the mutants would not be reaching both outcomes.
    EXPECT_GT(accepted, 0);
    EXPECT_LT(accepted, kMutantsPerTarget);
  }
}

}  // namespace
}  // namespace rigcal::formats
