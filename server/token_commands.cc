#include "rigcal/server/token_commands.h"

#include <filesystem>
#include <fstream>
#include <iostream>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "rigcal/proto/upload.h"
#include "rigcal/server/access/stored_tokens.h"
#include "rigcal/server/access/token_file.h"
#include "rigcal/server/status_macros.h"
#include "rigcal/server/store/token_table.h"

namespace rigcal::server {
namespace {

absl::StatusOr<std::unique_ptr<TokenTable>> OpenTable(const Options& options) {
  auto table = TokenTable::Open(options.fleet.store);
  if (table.ok()) return table;
  return absl::Status(table.status().code(),
                      absl::StrCat("--store: ", table.status().message()));
}

// A mistyped path must not pass for a store without tokens.
absl::StatusOr<std::unique_ptr<TokenTable>> OpenExistingTable(
    const Options& options) {
  const std::string& store = options.fleet.store;
  if (std::error_code error; store != "memory" &&
                             store.find("://") == std::string::npos &&
                             !std::filesystem::exists(store, error)) {
    return absl::NotFoundError("--store: there is no file " + store);
  }
  return OpenTable(options);
}

absl::StatusOr<int64_t> AddToStore(const Options& options,
                                   std::span<const TokenLine> lines) {
  const auto table = OpenTable(options);
  RIGCAL_RETURN_IF_ERROR(table.status());
  absl::StatusOr<int64_t> added = (*table)->Add(lines);
  if (added.ok()) std::this_thread::sleep_for(kTokenSpreadTime);
  return added;
}

absl::StatusOr<std::vector<Grant>> GrantForEachRig(const std::string& path,
                                                   Role role) {
  std::ifstream file(path);
  std::vector<Grant> grants;
  int number = 0;
  for (std::string rig; std::getline(file, rig);) {
    ++number;
    if (rig.ends_with('\r')) rig.pop_back();
    if (rig.empty()) continue;
    RIGCAL_RETURN_IF_ERROR(
        ValidateId(rig, absl::StrCat(path, ":", number, ": a rig's id")));
    grants.push_back({.role = role, .rigs = {rig}, .name = rig});
  }
  if (!file.eof() || grants.empty()) {
    return absl::FailedPreconditionError(
        "--each-rig " + path +
        " is not a readable file with a rig's id on each line");
  }
  return grants;
}

absl::Status FlushOutput() {
  if (std::cout.flush()) return absl::OkStatus();
  return absl::FailedPreconditionError("standard output cannot be written");
}

}  // namespace

absl::Status MakeTokens(const Options& options) {
  const TokenArguments& arguments = options.tokens;
  const bool for_each_rig = !arguments.file.empty();
  const absl::StatusOr<std::vector<Grant>> grants =
      for_each_rig ? GrantForEachRig(arguments.file, arguments.grant.role)
                   : std::vector{arguments.grant};
  RIGCAL_RETURN_IF_ERROR(grants.status());
  std::string output;
  std::vector<TokenLine> lines;
  for (const Grant& grant : *grants) {
    absl::StatusOr<NewToken> token = MakeToken(grant);
    RIGCAL_RETURN_IF_ERROR(token.status());
    absl::StrAppend(&output, for_each_rig ? grant.name + "\t" : "",
                    token->secret, "\n");
    lines.push_back(std::move(token->line));
  }
  const FleetOptions& fleet = options.fleet;
  RIGCAL_RETURN_IF_ERROR(fleet.tokens_in_store
                             ? AddToStore(options, lines).status()
                             : AppendToTokenFile(fleet.tokens_file, lines));
  std::cout << output;
  RIGCAL_RETURN_IF_ERROR(FlushOutput());
  std::cerr << (for_each_rig ? "Each token's" : "Its") << " hash is in "
            << (fleet.tokens_in_store
                    ? "the store, for servers with --tokens-in-store"
                    : fleet.tokens_file)
            << ". Keep the token now: it cannot be shown again.\n";
  return absl::OkStatus();
}

absl::Status ImportTokens(const Options& options) {
  const auto lines = ReadTokenFile(options.tokens.file);
  RIGCAL_RETURN_IF_ERROR(lines.status());
  const absl::StatusOr<int64_t> added = AddToStore(options, *lines);
  RIGCAL_RETURN_IF_ERROR(added.status());
  std::cerr << "Tokens imported: " << *added
            << ". In the store already, or revoked there: "
            << std::ssize(*lines) - *added << ".\n";
  return absl::OkStatus();
}

absl::Status ListTokens(const Options& options) {
  const auto table = OpenExistingTable(options);
  RIGCAL_RETURN_IF_ERROR(table.status());
  // Printed afterwards, since a pager would hold the transaction open.
  std::string output;
  RIGCAL_RETURN_IF_ERROR(
      (*table)->ReadAfter(std::nullopt, [&](const StoredToken& token) {
        if (token.revoked) return;
        absl::StrAppend(&output, token.hash, "\t", token.rest, "\n");
      }));
  std::cout << output;
  return FlushOutput();
}

absl::Status RevokeTokens(const Options& options) {
  const TokenArguments& arguments = options.tokens;
  TokenTable::Selection selection = {.keep_newest = arguments.keep_newest};
  if (arguments.hash.empty()) {
    selection.name = arguments.grant.name;
    RIGCAL_RETURN_IF_ERROR(ValidateId(selection.name, "--name"));
  } else if (const auto hash = TokenHash::Parse(arguments.hash)) {
    selection.hash = hash->Text();
  } else {
    return absl::InvalidArgumentError(
        "--hash: expected sha256:HEX, as list-tokens prints it");
  }
  const auto table = OpenExistingTable(options);
  RIGCAL_RETURN_IF_ERROR(table.status());
  const absl::StatusOr<int64_t> revoked = (*table)->Revoke(selection);
  RIGCAL_RETURN_IF_ERROR(revoked.status());
  if (*revoked == 0) {
    return absl::NotFoundError(
        "the store has no such token to revoke: see list-tokens");
  }
  std::this_thread::sleep_for(kTokenSpreadTime);
  std::cerr << "Tokens revoked: " << *revoked << ".\n";
  return absl::OkStatus();
}

}  // namespace rigcal::server
