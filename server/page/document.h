// The page as one HTML document, with the files of assets/ and Chart.js inside.
// Its content security policy lets no other script run.
#ifndef RIGCAL_SERVER_PAGE_DOCUMENT_H_
#define RIGCAL_SERVER_PAGE_DOCUMENT_H_

#include <string>
#include <string_view>

namespace rigcal::page {

// Holds no data: it asks the server that it came from.
std::string DashboardDocument();

// Shows the one rig in `rig_json`, which a JsonWriter must have written.
std::string ReportDocument(std::string_view rig_json);

}  // namespace rigcal::page

#endif  // RIGCAL_SERVER_PAGE_DOCUMENT_H_
