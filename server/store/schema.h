// The store's tables, and the way from each version of them to the next.
#ifndef RIGCAL_SERVER_STORE_SCHEMA_H_
#define RIGCAL_SERVER_STORE_SCHEMA_H_

#include <span>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "rigcal/server/store/database.h"

namespace rigcal::server {

// The statements that lead from one version to the next. They may use the types
// {KEY}, {ID} and {BYTES}. A statement that begins with {POSTGRES} is skipped
// on SQLite.
using Migration = std::vector<std::string>;

// The i-th leads from version i to i + 1. One that was released never changes.
std::span<const Migration> Migrations();

// Brings an empty or older store up to date, all or nothing.
// FAILED_PRECONDITION, with nothing changed, for a store of a later release or
// a file of another program.
absl::Status Migrate(Database& database,
                     std::span<const Migration> migrations = Migrations());

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_SCHEMA_H_
