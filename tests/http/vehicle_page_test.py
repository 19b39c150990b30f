"""The page of a rig with a vehicle, on the drive that scripted_vehicle.cc makes up."""

import subprocess
import tempfile
import unittest
from pathlib import Path

from browser import DESKTOP, PHONE, Browser
from servers import program


class VehiclePageTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.browser = Browser()
        cls.addClassCleanup(cls.browser.close)

    def open(self, *command, size=DESKTOP):
        file = self.folder / "report.html"
        file.write_bytes(subprocess.check_output([program(command[0]), *command[1:]]))
        self.browser.open(file.as_uri(), size)
        return self.browser

    def tearDown(self):
        self.assertEqual(self.browser.errors(), [])

    def box(self, selector):
        """The centre and the size of something in the plan."""
        return self.browser.run(
            "const {x, y, width, height} = "
            "document.querySelector('#plan ' + arguments[0]).getBBox();"
            "return [x + width / 2, y + height / 2, width, height]",
            selector,
        )

    def shown_cards(self):
        return self.browser.run(
            "return [...document.querySelectorAll('h2')]"
            ".filter((title) => title.offsetParent).map((title) => title.textContent)"
        )

    def test_the_plan_is_to_scale_with_forward_to_the_right_and_left_up(self):
        page = self.open("scripted_vehicle", "rig")
        axle_x, axle_y, *_ = self.box(".axle")
        x, y, width, height = self.box("[data-imu='0'] ellipse")
        px_per_m = (x - axle_x) / 1.5
        self.assertGreater(px_per_m, 0)
        for shown, metres in (
            (axle_y - y, 0.4),
            (width, 2 * 0.12),
            (height, 2 * 0.08),
            (self.box("[data-imu='1'] .body")[0] - axle_x, -0.5),
        ):
            self.assertAlmostEqual(shown / px_per_m, metres, places=3)
        for heading in (".axis.x", ".heading"):
            heading_x, heading_y, *_ = self.box(f"[data-imu='0'] {heading}")
            self.assertAlmostEqual(heading_x, x, places=2)
            self.assertLess(heading_y, y)
        [speed] = page.texts("#poses p")
        self.assertIn("scale 1.0200 ± 0.0030, delay 150 ± 20 ms", speed)

    def test_an_imu_that_is_not_observed_is_not_drawn(self):
        page = self.open("scripted_vehicle", "rig")
        self.assertEqual(page.texts("#plan .imu > title"), ["<b>dash", "boot"])
        self.assertIn("spare is not placed yet", page.texts("#above .key")[0])
        self.assertNotRegex(page.texts("#poses tbody tr")[2], r"\d")

    def test_without_speed_an_imu_is_a_band_across_the_vehicle(self):
        page = self.open("scripted_vehicle", "lone")
        self.assertAlmostEqual(self.box(".band")[3], self.box(".outline")[3], places=2)
        self.assertEqual(page.texts("#plan .body"), [])
        self.assertEqual(
            page.texts("#poses dd"),
            ["1.50 ± 0.12", "not observed", "not observed"]
            + ["0.00", "0.00", "90.00", "± 1", "± 0.2", "± 0.3"],
        )

    def test_a_lone_imu_is_shown_against_the_vehicle_only(self):
        page = self.open("scripted_vehicle", "lone")
        self.assertIn("In the vehicle", self.shown_cards())
        self.assertFalse({"Calibration", "Where the IMUs sit"} & {*self.shown_cards()})
        self.assertIn("Keep driving", page.texts("#advice")[0])
        chart = page.chart("Position x in the vehicle")
        self.assertEqual(chart["series"][0], [None] * 19 + [1.5] * 81)

    def test_a_rig_without_a_vehicle_has_no_plan(self):
        self.open("scripted_report", "a", "b")
        self.assertNotIn("vehicle", " ".join(self.shown_cards()))

    def test_fits_a_phone(self):
        page = self.open("scripted_vehicle", "rig", size=PHONE)
        self.assertFalse(page.scrolls_sideways())


if __name__ == "__main__":
    unittest.main()
