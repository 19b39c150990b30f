"""Runs a built image as a container engine would, and calibrates a recording in it.

Usage: image_check.py IMAGE BUILDAH_COMMAND...      (./dev image does this)

The recording is magpie2/walk from RIGCAL_DATA_DIR, or a simulated one without it.
"""

import json
import math
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import unittest
from contextlib import contextmanager
from pathlib import Path

from servers import DEADLINE_S, free_port, wait_until

IMAGE, *BUILDAH = sys.argv[1:]
STORE = "/var/lib/rigcal"


def buildah(*arguments):
    return subprocess.check_output([*BUILDAH, *arguments], text=True).strip()


def pose_error(imu, reference):
    """In millimetres and degrees."""
    positions = ([p["position_m"][k] for k in "xyz"] for p in (imu, reference))
    cosine = sum(imu["orientation"][k] * reference["orientation"][k] for k in "xyzw")
    return 1000 * math.dist(*positions), math.degrees(
        2 * math.acos(min(1, abs(cosine)))
    )


def descendants(pid):
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        for child in map(int, listing.read_text().split()):
            yield child
            yield from descendants(child)


class ImageTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        inspected = json.loads(buildah("inspect", "--type", "image", IMAGE))
        cls.config = inspected["Docker"]["config"]
        cls.container = buildah("from", "--pull-never", IMAGE)
        cls.addClassCleanup(buildah, "rm", cls.container)
        # Given a declared volume and a mount at one path, buildah takes either.
        buildah("config", "--volume", f"{STORE}-", cls.container)
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        for name in ("store", "data"):
            (cls.folder / name).mkdir()
            os.chown(cls.folder / name, *map(int, cls.config["User"].split(":")))
        # The container shares this machine's network, so it keeps to loopback.
        cls.address = f"127.0.0.1:{free_port()}"

    def command(self, *arguments):
        return [
            *BUILDAH,
            "run",
            "--env",
            f"RIGCAL_LISTEN={self.address}",
            "--volume",
            f"{self.folder}/store:{STORE}",
            "--volume",
            f"{self.folder}/data:/data",
            self.container,
            "--",
            *arguments,
        ]

    def output(self, *arguments):
        return subprocess.check_output(
            self.command(*arguments), stdin=subprocess.DEVNULL, text=True
        ).strip()

    def is_healthy(self):
        _, *check = self.config["Healthcheck"]["Test"]
        done = subprocess.run(
            self.command(*check), stdin=subprocess.DEVNULL, capture_output=True
        )
        return done.returncode == 0

    @contextmanager
    def server(self):
        command = self.command(*self.config["Entrypoint"])
        with subprocess.Popen(command, stdin=subprocess.DEVNULL) as runner:
            try:
                wait_until(self.is_healthy, "the image's health check")
                yield
            finally:
                # buildah does not pass a signal on.
                for pid in list(descendants(runner.pid))[-1:]:
                    os.kill(pid, signal.SIGTERM)
            self.assertEqual(runner.wait(DEADLINE_S), 0)

    def prepare_recording(self):
        """Fills /data, and returns the reference's poses by IMU name."""
        data = self.folder / "data"
        if shared := os.environ.get("RIGCAL_DATA_DIR"):
            walk = Path(shared, "magpie2/walk")
            for file in [*walk.glob("*.csv"), walk.parent / "rig.yaml"]:
                shutil.copy(file, data)
            reference = walk.parent / "reference.json"
        else:
            self.output("rigcal", "simulate", "--out", "/data")
            reference = data / "truth.json"
        return {imu["imu_id"]: imu for imu in json.loads(reference.read_text())["imus"]}

    def test_runs_as_a_plain_user_without_build_tools(self):
        self.assertNotEqual(self.output("id", "-u"), "0")
        self.assertIn(STORE, self.config["Volumes"])
        buildah("run", self.container, "--", "test", "-w", STORE)
        packages = self.output("dpkg-query", "-W", "-f", "${Package}\n").split()
        tools = [p for p in packages if p.endswith("-dev") or p in ("g++", "cmake")]
        self.assertEqual(tools, [])

    def test_calibrates_a_streamed_recording_and_keeps_it_in_the_volume(self):
        reference = self.prepare_recording()
        rig = ["--server", self.address, "--id", "image", "--json"]
        inputs = [f"/data/{name}.csv" for name in reference]
        with self.server():
            streamed = self.output(
                "rigcal", "stream", *rig, "--rig", "/data/rig.yaml", *inputs
            )
        self.assertFalse(self.is_healthy())
        with self.server():
            stored = json.loads(self.output("rigcal", "get", *rig))
        self.assertEqual(stored["imus"], json.loads(streamed)["imus"])
        self.assertTrue((self.folder / "store/rigcal.db").exists())

        errors = [pose_error(imu, reference[imu["imu_id"]]) for imu in stored["imus"]]
        millimetres, degrees = map(max, zip(*errors))
        print(f"worst IMU: {millimetres:.2f} mm, {degrees:.3f}° from the reference")
        self.assertLess(millimetres, 4)
        self.assertLess(degrees, 0.3)


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1], verbosity=2)
