"""The main job from each way of shipping rigcal. `./dev package check` runs it."""

import os
import re
import unittest
from pathlib import Path

from cli_support import ROOT
from outside import EXAMPLE, Outside

AS_ROOT = [] if os.geteuid() == 0 else ["sudo"]
# Runs in a fresh Debian, which has only what the packages depend on.
PROGRAMS_JOB = """
set -e
apt-get install -y -qq --no-install-recommends /tmp/rigcal_*.deb >&2
test -f /lib/systemd/system/rigcal-server.service
cd /tmp
rigcal simulate --out sim --duration 60
rigcal calibrate sim/imu*.csv --json > offline.json
rigcal-server --listen 127.0.0.1:0 2> server.log &
trap "kill $!; wait" EXIT
until address=$(grep -om1 '127.0.0.1:[1-9][0-9]*' server.log); do
  kill -0 $!
  sleep 0.1
done
rigcal stream --server $address --id deb sim/imu*.csv --json > online.json
sed 's/"rig_id":"deb"/"rig_id":""/' online.json | cmp - offline.json

apt-get install -y -qq --no-install-recommends /tmp/librigcal-dev_*.deb \
  cmake g++ make >&2
cmake -S /usr/share/doc/librigcal-dev/examples/vehicle_uploader -B example >&2
cmake --build example >&2
rigcal simulate --imus 2 --duration 60 --out - | example/vehicle_uploader $address car \
  > result
"""


class Shipping(Outside):
    def test_the_debian_packages_work_in_a_fresh_debian(self):
        (self.folder / "job.sh").write_text(PROGRAMS_JOB)
        files = [*Path(os.environ["RIGCAL_PACKAGES"]).glob("*.deb"), "job.sh"]
        sources = [
            path
            for path in (
                Path("/etc/apt/sources.list"),
                Path("/etc/apt/sources.list.d/debian.sources"),
            )
            if path.exists() and re.search(r"(?m)^[^#\n]", path.read_text())
        ]
        self.call(
            *AS_ROOT,
            "mmdebstrap",
            "--variant=apt",
            "--format=null",
            *(f"--customize-hook=copy-in '{file}' /tmp" for file in files),
            '--customize-hook=chroot "$1" bash /tmp/job.sh',
            "--customize-hook=download /tmp/result result",
            "bookworm",
            "/dev/null",
            *sources,
        )
        self.assert_found_the_second_imu((self.folder / "result").read_text())

    def test_a_cmake_project_fetches_the_repository(self):
        head = self.call("git", "-C", ROOT, "rev-parse", "HEAD").strip()
        self.build_and_run_example(
            EXAMPLE, f"-DRIGCAL_GIT_URL={ROOT.as_uri()}", f"-DRIGCAL_GIT_TAG={head}"
        )

    def test_pip_installs_from_the_repository(self):
        self.install_and_run_python(ROOT.as_uri())


if __name__ == "__main__":
    unittest.main()
