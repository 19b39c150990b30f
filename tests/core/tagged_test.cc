#include "rigcal/core/saving/tagged.h"

#include <array>
#include <cmath>
#include <string>

#include "gtest/gtest.h"

namespace rigcal {
namespace {

using namespace std::string_literals;

struct Part {
  std::string name;
  int count = 7;
  bool operator==(const Part&) const = default;
};

void Fields(Record& record, Part& part) {
  record(1, part.name);
  record(2, part.count);
}

// A later release's Part.
struct Whole {
  std::string name;
  int64_t count = 0;
  std::optional<double> size;
  std::vector<Part> parts;
  std::vector<double> levels;
  std::array<bool, 2> flags = {};
  double since = -INFINITY;
  bool operator==(const Whole&) const = default;
};

void Fields(Record& record, Whole& whole) {
  record(300, whole.size);
  record(2, whole.count);
  record(4, whole.parts);
  record(5, whole.levels);
  record(6, whole.flags);
  record(7, whole.since);
  record(1, whole.name);
}

Whole Example() {
  return {"rig", -3, 0.25, {{"a", 1}, {"", -2}}, {1, 2, 3}, {false, true}};
}

TEST(Tagged, WritesTheDocumentedBytes) {
  Part part{"ab", 300};
  EXPECT_EQ(WriteRecord(part), "\1\2ab\2\2\xac\2");
}

TEST(Tagged, ReadsBackWhatItWrote) {
  Whole written = Example(), read;
  ASSERT_TRUE(ReadRecord(WriteRecord(written), read));
  EXPECT_TRUE(read == written);
}

TEST(Tagged, SkipsUnknownTags) {
  Whole whole = Example();
  Part part;
  ASSERT_TRUE(ReadRecord(WriteRecord(whole), part));
  EXPECT_TRUE(part == Part({"rig", -3}));
}

TEST(Tagged, LeavesDefaultsWhereTagsAreMissing) {
  Part part;
  ASSERT_TRUE(ReadRecord("\1\1z", part));
  EXPECT_TRUE(part == Part({"z", 7}));
}

TEST(Tagged, RefusesWhatDoesNotFitItsField) {
  for (const std::string& bytes : {
           "\1\5ab"s,                        // Longer than the record.
           "\1"s,                            // No length.
           "\2\1\x80"s,                      // An unfinished number.
           "\5\3abc"s,                       // No whole number of doubles.
           "\6\2\0\2"s,                      // No bool.
           "\6\1\0"s,                        // Too short an array.
           "\7\10\0\0\0\0\0\0\xf8\x7f"s,     // NaN.
           "\4\7\2\5\x80\x80\x80\x80\x10"s,  // Too large for an int.
       }) {
    Whole whole;
    EXPECT_FALSE(ReadRecord(bytes, whole)) << testing::PrintToString(bytes);
  }
}

}  // namespace
}  // namespace rigcal
