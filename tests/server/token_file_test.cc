#include "rigcal/server/access/token_file.h"

#include <gtest/gtest.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>

#include "rigcal/server/log.h"

namespace rigcal::server {
namespace {

using std::chrono::milliseconds;

std::string Line(const std::string& token,
                 const std::string& rig = "truck-77") {
  return TokenHash::Of(token).Text() + "\tupload\tname\t" + rig + "\n";
}

class TokenFileTest : public testing::Test {
 protected:
  TokenFileTest() {
    SetLogLevel(LogLevel::kError);
    Write(Line("a") + Line("b"));
    Pass(milliseconds(200));
  }
  ~TokenFileTest() override { std::filesystem::remove(path_); }

  void Write(const std::string& text, std::ios::openmode mode = {}) {
    std::ofstream(path_, mode) << text;
  }
  void Pass(milliseconds time) {
    for (const auto end = now_ + time; now_ < end; now_ += milliseconds(200)) {
      EXPECT_TRUE(file_.Follow(now_).ok());
    }
  }
  // The token's rig, or the code of the refusal.
  std::string Find(const std::string& token) {
    const auto line = file_.Find(TokenHash::Of(token));
    return line.ok() ? line->ToGrant().rigs[0]
                     : absl::StatusCodeToString(line.status().code());
  }

  const std::string path_ =
      testing::TempDir() + "rigcal_tokens_" + std::to_string(getpid());
  TokenFile file_{path_};
  TokenFile::Clock::time_point now_;
};

TEST_F(TokenFileTest, ARewriteThatPausesAtAnyByteChangesNothing) {
  const std::string text = Line("b") + Line("a");
  for (size_t size = 0; size < text.size(); ++size) {
    Write(text.substr(0, size));
    Pass(milliseconds(1800));
    EXPECT_EQ(Find("a") + Find("b"), "truck-77truck-77") << size;
    Write(text);
    Pass(milliseconds(200));
  }
  Pass(milliseconds(10'000));
  EXPECT_EQ(file_.generation(), 0);
}

TEST_F(TokenFileTest, AFileThatStaysEmptyRevokesAll) {
  Write("");
  Pass(milliseconds(2200));
  EXPECT_EQ(Find("a"), "NOT_FOUND");
  EXPECT_EQ(file_.generation(), 1);
}

TEST_F(TokenFileTest, ATokenIsRevokedWhileOthersKeepBeingAppended) {
  Write(Line("b"));
  for (int i = 0; i < 31; ++i) {
    Write(Line(std::to_string(i)), std::ios::app);
    EXPECT_EQ(Find(std::to_string(i)), "truck-77");
    Pass(milliseconds(200));
  }
  EXPECT_EQ(Find("a"), "NOT_FOUND");
  EXPECT_EQ(Find("b"), "truck-77");
  EXPECT_EQ(file_.generation(), 1);
}

TEST_F(TokenFileTest, AChangedGrantCountsAtOnce) {
  Write(Line("a", "van-1") + Line("b"));
  Pass(milliseconds(200));
  EXPECT_EQ(Find("a"), "van-1");
  EXPECT_EQ(file_.generation(), 1);
}

TEST_F(TokenFileTest, ALastLineWithoutItsNewlineCountsOnceTheFileStandsStill) {
  const std::string line = Line("c");
  Write(line.substr(0, line.size() - 2), std::ios::app);
  EXPECT_EQ(Find("c"), "UNAVAILABLE");
  Pass(milliseconds(1000));
  EXPECT_EQ(Find("c"), "UNAVAILABLE");
  Write("7", std::ios::app);
  Pass(milliseconds(2200));
  EXPECT_EQ(Find("c"), "truck-77");
}

TEST_F(TokenFileTest, ATokenThatOnlyACallerHasSeenIsRevokedToo) {
  Write(Line("c"), std::ios::app);
  EXPECT_EQ(Find("c"), "truck-77");
  Write(Line("a") + Line("b"));
  Pass(milliseconds(2200));
  EXPECT_EQ(Find("c"), "NOT_FOUND");
  EXPECT_EQ(file_.generation(), 1);
}

TEST_F(TokenFileTest, ACallerMakesItReadOnlyTheEndOfALargeFile) {
  std::string text;
  for (int i = 0; i < 2000; ++i) text += Line(std::to_string(i));
  Write(text, std::ios::app);
  EXPECT_EQ(Find("1999"), "truck-77");
  EXPECT_EQ(Find("0"), "UNAVAILABLE");
  Pass(milliseconds(200));
  EXPECT_EQ(Find("0"), "truck-77");
  EXPECT_EQ(Find("stranger"), "NOT_FOUND");
}

}  // namespace
}  // namespace rigcal::server
