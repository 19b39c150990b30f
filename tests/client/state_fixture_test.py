"""Every file that an earlier release's `calibrate --state` wrote still goes on.

A fixture is the file after the first two trips of LIFE, with what the second
run printed. That must read back exactly; what is estimated from there on is
only held to the simulated truth. To add the fixture of a new version:

    state_fixture_test.py --write tests/client/fixtures/version_N
    state_fixture_test.py --write-car tests/client/fixtures/version_N_car
"""

import json
import lzma
import sys
import tempfile
import unittest
from pathlib import Path

import numpy as np
from cli_support import run, run_json, vector

FIXTURES = Path(__file__).parent / "fixtures"
LIFE = (
    *("--imus", 2, "--rate", 50, "--trips", 3, "--duration", 60),
    *("--incident", "knock:before=2,imu=imu1,deg=2,direction=z"),
)

CAR = (
    *("--imus", 1, "--vehicle", "car", "--motion", "town", "--speed", "--rate", 50),
    *("--trips", 2, "--duration", 320),
    *("--incident", "knock:before=2,imu=imu0,deg=3,direction=z"),
)


def calibrate(folder, *flags, trip=None, status=(0, 3)):
    inputs = sorted(folder.glob(f"{trip}/*.csv")) if trip else []
    state = ("--state", folder / "state")
    return run_json("calibrate", *state, *inputs, *flags, status=status)


def drive(folder, trip, status):
    flags = ("--vehicle", "car", "--odometry", folder / f"{trip}/speed.csv")
    return calibrate(folder, folder / f"{trip}/imu0.csv", *flags, status=status)[0]


def keep(stem, folder, printed):
    for suffix, content in [
        (".state.xz", (folder / "state").read_bytes()),
        (".json.xz", json.dumps(printed).encode()),
    ]:
        with lzma.open(stem + suffix, "xb") as file:
            file.write(content)


def write_fixture(stem):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run("simulate", "--out", folder, *LIFE)
        calibrate(folder, trip=1)
        (printed,) = calibrate(folder, "--trip", "to the depot", trip=2)
        keep(stem, folder, printed)


def write_car_fixture(stem):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run("simulate", "--out", folder, *CAR)
        keep(stem, folder, drive(folder, 1, status=0))


def moved(estimate):
    findings = estimate["health"]["findings"]
    return [f["imu_id"] for f in findings if f["code"] == "MOUNT_MOVED"]


class StateFixtureTest(unittest.TestCase):
    def assert_holds(self, shown, stored):
        """Later releases may print more fields."""
        if isinstance(stored, dict):
            for key, value in stored.items():
                self.assert_holds(shown[key], value)
        elif isinstance(stored, list):
            for pair in zip(shown, stored, strict=True):
                self.assert_holds(*pair)
        else:
            self.assertEqual(shown, stored)

    def open(self, name, status):
        def content(suffix):
            return lzma.decompress((FIXTURES / f"{name}.{suffix}.xz").read_bytes())

        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        (folder / "state").write_bytes(content("state"))
        (shown,) = calibrate(folder, status=status)
        self.assert_holds(shown, json.loads(content("json")))
        return folder, shown

    def go_on_from(self, name):
        folder, shown = self.open(name, status=3)
        self.assertEqual(shown["trip"]["id"], "to the depot")
        self.assertEqual(moved(shown), ["imu1"])

        run("simulate", "--out", folder, *LIFE)
        (last,) = calibrate(folder, trip=3, status=3)
        self.assertEqual((last["trip"]["number"], moved(last)), ("3", ["imu1"]))
        turned_rad = last["imus"][1]["drift"]["orientation_rad"]
        self.assertAlmostEqual(np.degrees(turned_rad), 2, delta=0.2)
        truth = json.loads((folder / "3/truth.json").read_text())
        for imu, true in zip(last["imus"], truth["imus"], strict=True):
            error_m = vector(imu["position_m"]) - vector(true["position_m"])
            self.assertLess(np.linalg.norm(error_m), 0.006)
        self.assertEqual(moved(calibrate(folder, "--accept")[0]), [])

    def test_version_3(self):
        self.go_on_from("version_3")

    def test_a_lone_imu_in_a_car_is_watched_against_what_was_stored(self):
        folder, _ = self.open("version_3_car", status=0)
        run("simulate", "--out", folder, *CAR)
        last = drive(folder, 2, status=3)
        self.assertEqual(moved(last), ["imu0"])
        turned_rad = last["imus"][0]["drift"]["orientation_rad"]
        self.assertAlmostEqual(np.degrees(turned_rad), 3, delta=0.5)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write_fixture(sys.argv[2])
    elif sys.argv[1:2] == ["--write-car"]:
        write_car_fixture(sys.argv[2])
    else:
        unittest.main()
