"""Uses rigcal as another project would, from a folder outside the checkout."""

import os
import shutil
import subprocess

from cli_support import ROOT, Case, run
from servers import Server, server_environment

EXAMPLE = ROOT / "client/examples/vehicle_uploader"
PYTHON_JOB = """
import sys, numpy as np, rigcal
assert rigcal.__file__.startswith(sys.prefix), rigcal.__file__
samples = {}
for path in sys.argv[2:]:
    stamps = np.loadtxt(path, delimiter=",", usecols=0, dtype=np.int64)
    values = np.loadtxt(path, delimiter=",", usecols=range(1, 7))
    samples[path[-8:-4]] = rigcal.Samples(stamps, values[:, :3], values[:, 3:])
estimate = rigcal.Client(sys.argv[1]).upload("python", samples)
print(estimate.health.state, *estimate.imu("imu1").position_m)
"""


class Outside(Case):
    def call(self, *arguments, env=None, **options):
        environment = {**server_environment(), "PYTHONPATH": "", **(env or {})}
        result = subprocess.run(
            list(map(str, arguments)),
            cwd=self.folder,
            env=environment,
            text=True,
            capture_output=True,
            **options,
        )
        self.assertEqual(result.returncode, 0, (result.stdout + result.stderr)[-5000:])
        return result.stdout

    def example_samples(self):
        return run("simulate", "--out", "-", "--imus", 2, "--duration", 60).stdout

    def assert_found_the_second_imu(self, output):
        state, *position_m = output.split()
        self.assertEqual(state, "CALIBRATED")
        for found, true in zip(position_m, (0.2, 0, 0), strict=True):
            self.assertAlmostEqual(float(found), true, delta=0.005)

    def build_and_run_example(self, source, *cmake_flags):
        shutil.copytree(source, self.folder / "example")
        self.call(
            "cmake",
            "-S",
            "example",
            "-B",
            "build",
            "-G",
            "Ninja",
            "-DCMAKE_BUILD_TYPE=Release",
            *cmake_flags,
        )
        self.call("cmake", "--build", "build", "-j", os.environ.get("RIGCAL_JOBS", 1))
        with Server() as server:
            self.assert_found_the_second_imu(
                self.call(
                    "build/vehicle_uploader",
                    server.address,
                    "truck-7",
                    input=self.example_samples(),
                )
            )

    def install_and_run_python(self, git_url):
        self.call("/usr/bin/python3", "-m", "venv", "--system-site-packages", "venv")
        self.call(
            "venv/bin/pip",
            "install",
            "--no-index",
            "--no-cache-dir",
            f"git+{git_url}#subdirectory=client/python",
        )
        self.assertTrue(list(self.folder.glob("venv/lib/*/*/rigcal/py.typed")))
        with Server() as server:
            # With no PATH there is no protoc, which only the installation needs.
            self.assert_found_the_second_imu(
                self.call(
                    "venv/bin/python",
                    "-c",
                    PYTHON_JOB,
                    server.address,
                    *self.files,
                    env={"PATH": ""},
                )
            )
