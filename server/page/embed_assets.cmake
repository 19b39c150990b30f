# cmake -DHTML=FILE -DSTYLE=FILE -DCHART_JS=FILE -DSCRIPTS=FILE;... -DOUTPUT=FILE -P embed_assets.cmake
# Writes the definitions of what assets.h declares.
file(READ ${HTML} html)
file(READ ${STYLE} style)
file(READ ${CHART_JS} script)
string(APPEND script "\n(() => {\n'use strict';\n")
foreach(file IN LISTS SCRIPTS)
  file(READ ${file} text)
  string(APPEND script "${text}")
endforeach()
string(APPEND script "})();\n")
string(SHA256 hash "${script}")

file(WRITE ${OUTPUT} "#include \"rigcal/server/page/assets.h\"
namespace rigcal::page {
using std::string_view_literals::operator\"\"sv;
const std::string_view kHtml = R\"asset(${html})asset\"sv;
const std::string_view kStyle = R\"asset(${style})asset\"sv;
const std::string_view kScript = R\"asset(${script})asset\"sv;
const std::string_view kScriptSha256Hex = \"${hash}\";
}
")
