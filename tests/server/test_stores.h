// Empty stores of each kind. PostgreSQL is among them when postgres_test.py,
// which starts one, runs the tests.
#ifndef RIGCAL_TESTS_SERVER_TEST_STORES_H_
#define RIGCAL_TESTS_SERVER_TEST_STORES_H_

#include <gtest/gtest.h>
#include <unistd.h>

#include <cstdlib>
#include <filesystem>
#include <string>
#include <vector>

#include "rigcal/server/log.h"
#include "rigcal/server/store/connection.h"

namespace rigcal::server {

inline const char* PostgresUrl() {
  return std::getenv("RIGCAL_TEST_POSTGRES_URL");
}

// The parameter is "memory", "sqlite" or "postgres".
class WithEachStore : public testing::TestWithParam<std::string> {
 public:
  static auto Kinds(std::vector<std::string> kinds = {"memory", "sqlite"}) {
    if (PostgresUrl() != nullptr) kinds.emplace_back("postgres");
    return testing::ValuesIn(kinds);
  }
  static std::string KindName(const testing::TestParamInfo<std::string>& info) {
    return info.param;
  }

 protected:
  WithEachStore() {
    SetLogLevel(LogLevel::kError);
    static int count = 0;
    const std::string name =
        "rigcal_" + std::to_string(getpid()) + "_" + std::to_string(++count);
    folder_ = testing::TempDir() + name;
    if (GetParam() == "sqlite") location_ = folder_ + "/store.db";
    if (GetParam() == "postgres") {
      const auto connection = ConnectToPostgres(PostgresUrl()).value();
      EXPECT_TRUE(connection->Execute("CREATE SCHEMA " + name, {}).ok());
      location_ = PostgresUrl() + ("?options=-csearch_path%3D" + name);
    }
  }
  ~WithEachStore() override { std::filesystem::remove_all(folder_); }

  const std::string& location() const { return location_; }
  bool is_durable() const { return GetParam() != "memory"; }
  bool is_shared() const { return GetParam() == "postgres"; }

  // Runs a statement behind the back of a durable store.
  void Tamper(const std::string& sql) {
    const auto connection =
        (is_shared() ? ConnectToPostgres : ConnectToSqlite)(location_).value();
    const absl::Status status = connection->Execute(sql, {}).status();
    EXPECT_TRUE(status.ok()) << status;
  }

 private:
  std::string folder_;
  std::string location_ = "memory";
};

}  // namespace rigcal::server

#endif  // RIGCAL_TESTS_SERVER_TEST_STORES_H_
