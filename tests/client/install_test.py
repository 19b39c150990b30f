"""`cmake --install` and pip. `./dev package check` tries the slower ways."""

import os
import shutil
import unittest

from cli_support import ROOT
from outside import Outside


class Install(Outside):
    def install(self):
        self.call(
            "cmake", "--install", os.environ["RIGCAL_BUILD_DIR"], "--prefix", "staged"
        )
        # Nothing may depend on where it was installed.
        return (self.folder / "staged").rename(self.folder / "prefix")

    def test_the_example_builds_against_the_installed_package_and_calibrates(self):
        prefix = self.install()
        self.assertIn(
            "CALIBRATED", self.call(prefix / "bin/rigcal", "calibrate", *self.inputs)
        )
        self.assertIn("--listen", self.call(prefix / "bin/rigcal-server", "--help"))
        self.build_and_run_example(
            prefix / "share/doc/librigcal-dev/examples/vehicle_uploader",
            f"-DCMAKE_PREFIX_PATH={prefix}",
        )

    def test_core_links_without_grpc_and_no_header_needs_it(self):
        prefix = self.install()
        include = prefix / "include"
        (self.folder / "main.cc").write_text(
            "".join(
                f"#include <{h.relative_to(include)}>\n" for h in include.rglob("*.h")
            )
            + """
            #if defined(GRPCPP_GRPCPP_H) || defined(GOOGLE_PROTOBUF_VERSION)
            #error a public header includes gRPC or protobuf
            #endif
            int main() {
              return !rigcal::Calibrator::Create({.imus = {{"a"}, {"b"}}}).ok();
            }
            """
        )
        (self.folder / "CMakeLists.txt").write_text(
            """
            cmake_minimum_required(VERSION 3.25)
            project(user CXX)
            find_package(rigcal 1 REQUIRED COMPONENTS core)
            add_executable(user main.cc)
            target_link_libraries(user rigcal::core)
        """
        )
        self.call(
            "cmake",
            "-B",
            "build",
            "-G",
            "Ninja",
            f"-DCMAKE_PREFIX_PATH={prefix}",
            "-DCMAKE_DISABLE_FIND_PACKAGE_gRPC=ON",
        )
        self.call("cmake", "--build", "build")
        self.call("build/user")

    def test_the_python_package_installs_from_a_git_url_and_calibrates(self):
        # A repository of its own, so that uncommitted work is tested too.
        for folder in ("proto/rigcal", "client/python"):
            shutil.copytree(ROOT / folder, self.folder / "origin" / folder)
        git = ["git", "-C", "origin", "-c", "user.name=test", "-c", "user.email=test"]
        self.call(*git, "init")
        self.call(*git, "add", ".")
        self.call(*git, "commit", "--no-gpg-sign", "-m", "Snapshot")
        self.install_and_run_python((self.folder / "origin").as_uri())


if __name__ == "__main__":
    unittest.main()
