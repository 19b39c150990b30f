#include "rigcal/server/page/report.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <limits>
#include <utility>

#include "rigcal/server/page/json_writer.h"
#include "rigcal/server/page/page_data.h"

namespace rigcal::page {
namespace {

using ::testing::HasSubstr;
using ::testing::Not;

Update UpdateNumber(uint64_t sequence, bool has_event) {
  Update update;
  update.estimate.sequence = sequence;
  update.estimate.imus.resize(2);
  if (has_event) update.events.emplace_back().estimate_sequence = sequence;
  return update;
}

// A run in which every `event_period`th update has an event.
std::string ReportOf(int updates, int event_period) {
  Report report("run");
  for (int i = 1; i <= updates; ++i) {
    report.Add(UpdateNumber(i, i % event_period == 0));
  }
  return report.Html({}, std::nullopt);
}

TEST(JsonWriter, SeparatesMembersAndKeepsAll64Bits) {
  JsonWriter json;
  json.BeginObject().Key("a").BeginArray().Number(1).Number(0.12345, 2);
  json.Number(std::numeric_limits<double>::infinity()).EndArray();
  json.Key("b").Int64(std::numeric_limits<int64_t>::min()).EndObject();
  EXPECT_EQ(std::move(json).Finish(),
            R"({"a":[1,0.12,null],"b":"-9223372036854775808"})");
}

TEST(JsonWriter, EscapesWhatCouldEndAStringOrAScript) {
  JsonWriter json;
  json.String("</script>\"\\\né");
  EXPECT_EQ(std::move(json).Finish(), R"("\u003c/script>\u0022\u005c\u000aé")");
}

TEST(Severity, AContradictedScaleIsAWarning) {
  EXPECT_EQ(SeverityOf(FindingCode::kScaleContradicted), Severity::kWarning);
}

TEST(Report, DoesNotGrowWithTheRunEvenIfEveryUpdateHasAnEvent) {
  for (const int event_period : {1, 1'000'000}) {
    EXPECT_LT(ReportOf(30'000, event_period).size(),
              1.5 * ReportOf(1'500, event_period).size());
  }
}

TEST(Report, KeepsTheStartTheEndAndEstimatesWithEventsWhenItThins) {
  const std::string html = ReportOf(20'000, 7'778);
  for (const char* kept : {"1", "7778", "20000"}) {
    EXPECT_THAT(html, HasSubstr(std::string(R"({"sequence":)") + kept + ","));
  }
  EXPECT_THAT(html, Not(HasSubstr(R"({"sequence":7780,)")));
}

TEST(Report, KeepsTheLastEstimateOfEachTripWhenItThins) {
  Report report("run");
  for (int i = 1; i <= 20'000; ++i) {
    Update update = UpdateNumber(i, false);
    update.estimate.trip.number = 1 + (i > 7'778) + (i > 7'780);
    report.Add(update);
  }
  const std::string html = report.Html({}, std::nullopt);
  EXPECT_THAT(html, HasSubstr(R"({"sequence":7778,)"));
  EXPECT_THAT(html, HasSubstr(R"({"sequence":7780,)"));
}

TEST(Report, LeavesAPlaceholderInATitleAlone) {
  Report report("{{script}}");
  report.Add(UpdateNumber(1, false));
  EXPECT_THAT(report.Html({}, std::nullopt), HasSubstr(R"("id":"{{script}}")"));
}

}  // namespace
}  // namespace rigcal::page
