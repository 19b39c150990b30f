#include "rigcal/server/page/document.h"

#include "absl/strings/escaping.h"
#include "absl/strings/str_replace.h"
#include "rigcal/server/page/assets.h"

namespace rigcal::page {
namespace {

std::string Document(std::string_view data, std::string_view may_connect_to) {
  const std::string script_hash =
      absl::Base64Escape(absl::HexStringToBytes(std::string(kScriptSha256Hex)));
  // One pass: a placeholder inside the data stays as it is.
  return absl::StrReplaceAll(std::string(kHtml),
                             {{"{{script_hash}}", script_hash},
                              {"{{connect}}", std::string(may_connect_to)},
                              {"{{style}}", std::string(kStyle)},
                              {"{{data}}", std::string(data)},
                              {"{{script}}", std::string(kScript)}});
}

}  // namespace

std::string DashboardDocument() { return Document("null", "'self'"); }

std::string ReportDocument(std::string_view rig_json) {
  return Document(rig_json, "'none'");
}

}  // namespace rigcal::page
