"""The benchmarks' limits on the public data, with few trials."""

import os
import subprocess
import unittest


@unittest.skipUnless(
    "RIGCAL_DATA_DIR" in os.environ, "set RIGCAL_DATA_DIR to the public recordings"
)
class Accuracy(unittest.TestCase):
    def check(self, *arguments):
        program = os.path.join(os.environ["RIGCAL_TEST_BIN_DIR"], "rigcal-bench")
        result = subprocess.run(
            [program, *arguments, "--paper-trials", "0"], capture_output=True, text=True
        )
        print(result.stdout)
        self.assertEqual(result.returncode, 0, result.stderr)
        self.assertIn("pass ", result.stdout)

    def test_the_papers_simulation_is_near_the_limit_and_consistent(self):
        self.check("rooms", "--trials", "4")

    def test_any_mounting_rate_and_offset_is_found_without_a_guess(self):
        self.check("mountings", "--trials", "8")

    def test_recordings_match_their_references_and_alarm_only_when_turned(self):
        self.check("recordings")

    def test_faults_of_sensors_and_drivers_are_mended_or_named(self):
        self.check("faults", "--trials", "100")


if __name__ == "__main__":
    unittest.main()
