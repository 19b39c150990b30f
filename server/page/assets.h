// What embed_assets.cmake makes of the files in assets/.
#ifndef RIGCAL_SERVER_PAGE_ASSETS_H_
#define RIGCAL_SERVER_PAGE_ASSETS_H_

#include <string_view>

namespace rigcal::page {

extern const std::string_view kHtml;
extern const std::string_view kStyle;
// Chart.js and the page's scripts, one after another.
extern const std::string_view kScript;
extern const std::string_view kScriptSha256Hex;

}  // namespace rigcal::page

#endif  // RIGCAL_SERVER_PAGE_ASSETS_H_
