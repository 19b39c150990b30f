"""Public recordings that need a filter estimated, or a stated scale freed."""

import json
import tempfile
import unittest
from pathlib import Path

import numpy as np
from cli_support import DATA, needs_data, run_json


def vector(fields):
    return np.array([fields[axis] for axis in "xyz"])


def codes(estimate):
    return [finding["code"] for finding in estimate["health"]["findings"]]


@needs_data
class FieldCases(unittest.TestCase):
    def test_kalibrs_default_model_does_not_spoil_the_walk(self):
        files = sorted((DATA / "magpie2/walk").glob("*.csv"))
        with tempfile.TemporaryDirectory() as folder:
            rig = Path(folder, "rig.yaml")
            rig.write_text("".join(f"{f.stem}:\n  model: calibrated\n" for f in files))
            (estimate,) = run_json("calibrate", *files, "--rig", rig, status=(0, 3))
        self.assertIn("SCALE_CONTRADICTED", codes(estimate))
        reference = json.loads((DATA / "magpie2/reference.json").read_text())
        for imu, true in zip(estimate["imus"], reference["imus"]):
            error_m = vector(imu["position_m"]) - vector(true["position_m"])
            # The reference is good to 2 mm.
            limit_m = 3 * vector(imu["position_stddev_m"]) + 0.002
            self.assertTrue((np.abs(error_m) <= limit_m).all(), imu["imu_id"])
            self.assertLess(np.linalg.norm(error_m), 0.015, imu["imu_id"])

    def test_a_rovers_filtered_log_calibrates(self):
        log = DATA.parent / "cases/files/ap_gyro4_accel10.bin"
        (estimate,) = run_json("calibrate", log)
        self.assertEqual(codes(estimate), [])
        imu = estimate["imus"][1]
        error_m = vector(imu["position_m"]) - [0.2, 0.05, -0.03]
        self.assertTrue((np.abs(error_m) < 4 * vector(imu["position_stddev_m"])).all())


if __name__ == "__main__":
    unittest.main()
