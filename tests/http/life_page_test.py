"""Trips, parts and suspicion on the rig page, in scripted_life.cc's life."""

import subprocess
import tempfile
import unittest
from pathlib import Path

from browser import DESKTOP, MARKUP, PHONE, Browser
from servers import program

TRIP_ID = "</script>" + MARKUP[0]


class LifePageTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.browser = Browser()
        cls.addClassCleanup(cls.browser.close)

    def open(self, seconds, trip_id=TRIP_ID, size=DESKTOP):
        file = self.folder / "report.html"
        command = [program("scripted_life"), str(seconds), trip_id]
        file.write_bytes(subprocess.check_output(command))
        self.browser.open(file.as_uri(), size)
        return self.browser

    def advice(self, seconds):
        (text,) = self.open(seconds).texts("#advice p")
        return text

    def tearDown(self):
        self.assertEqual(self.browser.errors(), [])

    def test_lists_trips_and_their_ids_stay_text(self):
        page = self.open(165)
        self.assertIn(f"trip 2 “{TRIP_ID}”", page.texts(".facts span"))
        self.assertEqual(page.texts("#trips strong"), ["2", "1"])
        self.assertEqual(page.texts("#trips bdi"), [TRIP_ID])
        lengths = page.texts("#trips [data-title=Length]")
        self.assertEqual(lengths, ["1 min 5 s", "1 min 40 s"])
        self.assertEqual(page.injected_elements(), [])

    def test_times_since_boot_name_their_trip(self):
        page = self.open(310)
        chart = page.chart("Position x")
        self.assertEqual((chart["trips"], chart["breaks"]), ([1, 101, 201, 301], []))
        self.assertIn("trip 2, 100 s", chart["labels"])
        self.assertIn("accepted at trip 3, 10 s", page.texts(".facts span"))
        times = dict(zip(page.texts("#events .tag"), page.texts("#events time")))
        self.assertEqual(times["IMU_ADDED"], "trip 2, 1 s")
        self.assertEqual(times["ACCEPTED"], "trip 3, 10 s")

    def test_trips_begin_where_they_did_in_a_thinned_history(self):
        chart = self.open(5000).chart("Position x")
        self.assertLess(len(chart["x"]), 1000)
        self.assertEqual(chart["trips"], list(range(1, 5000, 100)))

    def test_an_imu_is_followed_by_name_and_never_drawn_in_another_frame(self):
        page = self.open(310)
        chart = page.chart("Position x")
        self.assertEqual(chart["series"][0], [None] * 200 + [3000] * 110)
        self.assertEqual(
            chart["blank"], {"not in the rig": [[1, 101]], "another base": [[101, 201]]}
        )
        self.assertEqual(chart["marks"], [210, 201, 201, 101])
        own = page.chart("Gyro misalignment x")
        self.assertEqual(own["blank"], {"not in the rig": [[1, 101]]})

    def test_an_imu_added_since_the_acceptance_has_no_threshold_lines(self):
        page = self.open(165)
        self.assertIn("threshold", page.chart("Position x")["caption"])
        page.element("#imus [data-imu='2']").click()
        self.assertIn("tolerance", page.chart("Position x")["caption"])

    def test_a_suspected_move_is_shown_as_such(self):
        self.assertIn("Nothing to do", self.advice(310))
        self.assertRegex(self.advice(350), "^SUSPECTED.*roof may have moved.*0.80°")
        page = self.browser
        self.assertEqual(page.texts("#calibration .tag.warning"), ["suspected"])
        self.assertEqual(page.texts("#trips .tag"), ["suspected"])
        for title in ("Orientation, °", "Turn about z"):
            self.assertEqual(page.chart(title)["suspected"], [[320, 350]])

    def test_no_step_over_a_threshold_is_drawn_under_nothing_to_do(self):
        self.assertIn("over a threshold until trip 4, 59 s", self.advice(390))
        self.assertRegex(self.advice(440), "^roof.*0.30° from.*± 0.20°.*Accept again")
        self.assertRegex(self.advice(490), "^SUSPECTED.*“Turn about z” is 1.00° from")

    def test_fits_a_phone_with_a_long_trip_id(self):
        page = self.open(165, "w" * 128, PHONE)
        self.assertEqual(page.texts("#trips bdi"), ["w" * 128])
        self.assertFalse(page.scrolls_sideways())


if __name__ == "__main__":
    unittest.main()
