"""Public recordings that need a filter estimated."""

import unittest

import numpy as np
from cli_support import DATA, needs_data, run_json


def vector(fields):
    return np.array([fields[axis] for axis in "xyz"])


def codes(estimate):
    return [finding["code"] for finding in estimate["health"]["findings"]]


@needs_data
class FieldCases(unittest.TestCase):
    def test_a_rovers_filtered_log_calibrates(self):
        log = DATA.parent / "cases/files/ap_gyro4_accel10.bin"
        (estimate,) = run_json("calibrate", log)
        self.assertEqual(codes(estimate), [])
        imu = estimate["imus"][1]
        error_m = vector(imu["position_m"]) - [0.2, 0.05, -0.03]
        self.assertTrue((np.abs(error_m) < 4 * vector(imu["position_stddev_m"])).all())


if __name__ == "__main__":
    unittest.main()
