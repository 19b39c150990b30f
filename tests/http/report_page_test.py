"""The rig page, in Chromium, on the run that scripted_report.cc makes up."""

import subprocess
import tempfile
import unittest
from pathlib import Path

from browser import DESKTOP, MARKUP, PHONE, Browser
from servers import program

NAMES = ["</script><h1>base", *MARKUP, "w" * 128]


class ReportPageTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.browser = Browser()
        cls.addClassCleanup(cls.browser.close)

    def open(self, names=NAMES, size=DESKTOP):
        file = self.folder / "report.html"
        file.write_bytes(subprocess.check_output([program("scripted_report"), *names]))
        self.browser.open(file.as_uri(), size)
        return self.browser

    def tearDown(self):
        self.assertEqual(self.browser.errors(), [])

    def test_names_with_markup_stay_text(self):
        page = self.open()
        self.assertEqual(page.texts("h1 bdi"), NAMES[:1])
        for part in ("#calibration", "#health table", "#imus", "#legend"):
            self.assertEqual(page.texts(f"{part} bdi"), NAMES)
        self.assertEqual(page.texts("#drawing .imu > title"), NAMES)
        self.assertIn(NAMES[1], page.texts("#advice")[0])
        self.assertIn(NAMES[1], page.texts("#events")[0])
        self.assertEqual(page.injected_elements(), [])

    def test_loads_nothing_and_runs_no_script_but_its_own(self):
        page = self.open()
        self.assertEqual(
            page.run("return performance.getEntriesByType('resource')"), []
        )
        page.run(
            "const script = document.createElement('script');"
            "script.text = 'window.ran = true'; document.body.append(script)"
        )
        self.assertIsNone(page.run("return window.ran"))
        self.assertIn("Content Security Policy", page.errors()[0])

    def test_chart_shows_value_band_and_threshold(self):
        chart = self.open().chart("Position x")
        value, low, high, *limits = (series[-1] for series in chart["series"])
        for shown, expected in zip(
            (value, low, high, *limits), (200, 199.95, 200.05, 197, 203), strict=True
        ):
            self.assertAlmostEqual(shown, expected)
        self.assertIn("200.000 ± 0.050 mm", chart["caption"])
        self.assertLess(chart["range"][0], 197)
        self.assertEqual(chart["marks"], [300, 30])

    def test_fitting_the_data_zooms_in_on_the_band(self):
        page = self.open()
        page.element("[data-scale=data]").click()
        low, high = page.chart("Position x")["range"]
        self.assertTrue(199 < low < 199.95 and 200.05 < high < 201, (low, high))

    def test_a_knock_shows_as_a_turn_about_the_bases_axis(self):
        page = self.open()
        for axis, degrees in zip("xyz", (1, 0, 0)):
            turns = page.chart(f"Turn about {axis}")["series"][0]
            self.assertAlmostEqual(turns[250], 0, places=4)
            self.assertAlmostEqual(turns[-1], degrees, places=4)
        self.assertEqual(page.texts("#drawing .imu:has(.moved) > title"), NAMES[1:2])

    def test_table_gives_roll_pitch_and_yaw(self):
        cell = "#calibration tr:nth-child(2) [data-title^=Orientation] dd"
        angles = ["0.0000 ± 0.0029", "−1.0000 ± 0.0029", "90.0000 ± 0.0029"]
        self.assertEqual(self.open().texts(cell), angles)

    def test_only_a_filter_that_differs_is_shown(self):
        self.assertEqual(
            self.open(["a", "b", "c"]).texts("#health .filters"),
            ["c low-pass: accelerometer 5.0 Hz, order 2; accelerometer delay 45.0 ms"],
        )

    def test_an_unobserved_value_is_never_shown_as_a_number(self):
        page = self.open()
        page.element("#imus [data-imu='3']").click()
        chart = page.chart("Position z")
        self.assertIn("not observed", chart["caption"])
        self.assertEqual({y for series in chart["series"] for y in series}, {None})
        self.assertEqual(chart["blank"], {"not observed": [[1, 400]]})
        cells = page.texts("#calibration tr:nth-child(4) [data-title^=Position] dd")
        self.assertEqual(cells, ["200.000 ± 0.050", "90.000 ± 0.050", "not observed"])
        self.assertEqual(len(page.texts("#drawing .blind")), 1)

    def test_time_runs_on_when_the_clock_steps_back(self):
        page = self.open()
        chart = page.chart("Position x")
        self.assertEqual(chart["x"], list(range(1, 401)))
        self.assertEqual(chart["breaks"], [200])
        self.assertEqual(chart["labels"][-1], "200 s")
        self.assertEqual(
            page.texts("#events time"), ["100 s", "2191-10-27 12:27:10 UTC"]
        )
        low, high = page.chart("Time offset beyond 7000000000 s")["range"]
        self.assertLess(high - low, 10)

    def test_a_span_keeps_the_last_minutes(self):
        page = self.open()
        page.element("[data-span='300']").click()
        self.assertEqual(page.chart("Position x")["x"], list(range(100, 401)))

    def test_drawing_puts_x_to_the_right_and_y_up_seen_from_above(self):
        page = self.open()
        page.element("[data-view='x–y']").click()
        (x0, y0), (x1, y1), *_ = page.run(
            "return [...document.querySelectorAll('#drawing .body')]"
            ".map((c) => [c.cx.baseVal.value, c.cy.baseVal.value])"
        )
        self.assertGreater(x1, x0)
        self.assertAlmostEqual((y0 - y1) / (x1 - x0), 0.01 / 0.2, places=4)

    def test_fits_a_phone_with_long_names_and_with_32_imus(self):
        for names in (NAMES[::-1], [f"imu{i}" for i in range(32)]):
            page = self.open(names, PHONE)
            self.assertEqual(len(page.texts("#health tbody tr")), len(names))
            self.assertFalse(page.scrolls_sideways())


if __name__ == "__main__":
    unittest.main()
