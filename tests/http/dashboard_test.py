"""The live dashboard of a real server, in Chromium."""

import sqlite3
import tempfile
import unittest
import urllib.parse
import zlib
from contextlib import closing
from pathlib import Path

from api import Api, v1
from browser import DESKTOP, MARKUP, PHONE, Browser
from servers import Server, make_token, wait_until
from web import KNOCK, rigcal, simulate, stream

# "=" would end the name in NAME=FILE.
IMUS = ["<b>base</b>", MARKUP[1], "<img src onerror>"]
KNOCKED_RIG = f"z/#?&+% {MARKUP[0]}"
ROWS = "#fleet tbody a"


class DashboardTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.page = Browser()
        cls.addClassCleanup(cls.page.close)
        cls.knocked = simulate(cls.folder / "knocked", 70, KNOCK, names=IMUS)
        cls.brief = simulate(cls.folder / "brief", 2)
        cls.server = cls.enterClassContext(Server("--silent-after", "1h", http=True))
        stream(cls.server, "a-fine", simulate(cls.folder / "fine", 35))
        stream(cls.server, "b-new", cls.brief)
        stream(
            cls.server,
            "c-faulty",
            simulate(cls.folder / "faulty", 35, "accel-in-g:imu=imu1"),
        )
        stream(cls.server, KNOCKED_RIG, cls.knocked)

    def open(self, server, rig=None, size=DESKTOP):
        fragment = f"#{urllib.parse.urlencode({'rig': rig})}" if rig else ""
        self.page.open(f"{server.http_url}/{fragment}", size)
        return self.page

    def wait_for_rows(self, rigs):
        wait_until(lambda: self.page.texts(ROWS) == rigs, rigs)

    def test_fleet_lists_troubled_rigs_first_and_filters(self):
        page = self.open(self.server)
        self.wait_for_rows([KNOCKED_RIG, "c-faulty", "b-new", "a-fine"])
        self.assertEqual(page.texts(".tiles strong"), ["1", "1", "0", "1", "1"])
        self.assertIn(IMUS[2], page.texts("#fleet .message")[0])
        self.assertEqual(page.injected_elements(), [])

        page.element("[data-condition=faulty]").click()
        self.wait_for_rows(["c-faulty"])
        page.element("[data-condition=faulty]").click()
        page.element("input[type=search]").send_keys("FINE")
        self.wait_for_rows(["a-fine"])
        self.assertEqual(page.errors(), [])

    def test_a_rigs_page_explains_the_knock_with_names_as_text(self):
        page = self.open(self.server)
        page.element(ROWS).click()
        page.wait_for("h1 .badge", "DRIFTED")
        self.assertEqual(page.texts("h1 bdi"), [KNOCKED_RIG])
        self.assertEqual(page.texts("#health bdi"), IMUS)
        self.assertEqual(page.texts("#imus [aria-pressed=true]"), IMUS[2:])
        self.assertIn(IMUS[2], page.texts("#advice .alarm")[0])
        self.assertIn("MOUNT_MOVED", page.texts("#events .tag"))
        *drifts, threshold = page.chart("Orientation, °")["series"]
        self.assertAlmostEqual(drifts[2][-1], 2, delta=0.2)
        self.assertLess(drifts[1][-1], threshold[-1])
        self.assertEqual(page.injected_elements(), [])
        self.assertEqual(page.errors(), [])

    def test_an_imu_that_is_left_out_is_neither_placed_nor_shown_as_steady(self):
        page = self.open(self.server, "c-faulty")
        page.wait_for("#advice .fault", "ACCELEROMETER_UNITS")
        self.assertEqual(page.texts("#drawing .imu > title"), ["imu0", "imu2"])
        _, *cells = page.texts("#calibration tr:nth-child(2) td")
        self.assertNotRegex("".join(cells), r"\d")
        self.assertEqual(set(page.chart("Position, mm")["series"][1]), {None})

    def test_both_pages_fit_a_phone(self):
        for rig, part in [(None, ROWS), (KNOCKED_RIG, "figure"), ("b-new", "figure")]:
            page = self.open(self.server, rig, PHONE)
            page.wait_for(part)
            self.assertFalse(page.scrolls_sideways(), rig)
            self.assertEqual(page.errors(), [])

    def test_calibrate_reports_the_same_page(self):
        parts = ("#advice", "#calibration", "#health", "#parameters figcaption")
        page = self.open(self.server, KNOCKED_RIG)
        page.wait_for("figure")
        live = [page.texts(part) for part in parts], page.chart("Position x")

        file = self.folder / "report.html"
        rigcal("calibrate", "--report", file, *self.knocked, statuses=[3])
        page.open(file.as_uri())
        offline = [page.texts(part) for part in parts], page.chart("Position x")
        self.assertEqual(offline, live)

    def test_a_knock_on_a_car_without_a_rig_file_is_not_left_unsaid(self):
        car, file = self.folder / "car", self.folder / "car.html"
        rigcal(
            *("simulate", "--out", car, "--motion", "car", "--layout", "car"),
            *("--duration", 1200, "--seed", 6, "--fault", "scale:imu=all"),
            *("--fault", "knock:at=600,deg=1"),
        )
        rigcal("calibrate", "--report", file, *sorted(car.glob("*.csv")), statuses=[3])
        self.page.open(file.as_uri())
        *_, drift, threshold = self.page.chart("Orientation, °")["series"]
        self.assertGreater(drift[-1], threshold[-1])
        self.assertEqual(self.page.texts("#advice code"), ["MOUNT_MOVED"])

    def test_follows_a_rig_through_its_life_without_a_reload(self):
        with Server(store=self.folder / "rigs.db", http=True) as server:
            rig = ["--server", server.address, "--id", "truck"]
            page = self.open(server, "truck")
            page.wait_for(".advice", "truck")
            last = stream(server, "truck", self.knocked)
            page.wait_for("h1 .badge", "DRIFTED")
            every_second = list(range(1, int(last["sequence"]) + 1))
            wait_until(lambda: page.chart("Position x")["x"] == every_second)

            server.stop()
            page.wait_for("#connection", "Not live")
            server.start()
            rigcal("accept", *rig)
            page.wait_for("h1 .badge", "CALIBRATED")
            self.assertEqual(page.texts("#connection"), ["Live"])
            rigcal("reset", *rig, "--yes")
            page.wait_for("h1 .badge", "INITIALIZING")
            self.assertIn("not observed", page.chart("Position x")["caption"])
            self.assertEqual([e for e in page.errors() if "Uncaught" in e], [])

    def test_shows_every_trip_of_a_rig_whose_clocks_count_from_boot(self):
        life = self.folder / "life"
        rigcal(
            *("simulate", "--out", life, "--imus", 2, "--duration", 200),
            *("--trips", 3, "--boot-clocks"),
        )
        with Server("--silent-after", "1h", http=True) as server:
            # The second is so short that evenly spread points could miss it.
            ends = [
                stream(server, "van", [*sorted(life.glob(f"{n}/*.csv")), *flags])
                for n, flags in enumerate([[], ["--end", 8], ["--trip", MARKUP[0]]], 1)
            ]
            page = self.open(server, "van")
            page.wait_for("#trips bdi", MARKUP[0])
            self.assertEqual(page.texts("#trips strong"), ["3", "2", "1"])
            chart = page.chart("Position x")
            last = [int(end["sequence"]) for end in ends]
            self.assertLessEqual(set(last), set(chart["x"]))
            for first, before in zip(chart["trips"], [0, *last[:2]], strict=True):
                self.assertAlmostEqual(first, before + 1, delta=2)
            self.assertEqual(chart["breaks"], [])
            self.assertEqual((page.injected_elements(), page.errors()), ([], []))

    def test_a_rig_that_has_gone_silent_shows_as_such(self):
        with Server("--silent-after", "1s", http=True) as server:
            page = self.open(server)
            page.wait_for("#fleet", "No rigs yet")
            stream(server, "truck", self.brief)
            page.wait_for("#fleet tr.silent", "RIG_SILENT")

    def test_a_damaged_record_is_named_and_hides_no_other_rig(self):
        store = self.folder / "damaged.db"
        with Server("--silent-after", "1h", store=store, http=True) as server:
            for rig in ("sound", "torn"):
                stream(server, rig, self.brief)
            server.stop()
            with closing(sqlite3.connect(store)) as database, database:
                database.execute(
                    "UPDATE history SET estimate = x'00' WHERE rig_key = "
                    "(SELECT rig_key FROM rigs WHERE rig_id = 'torn')"
                )
            server.start()
            page = self.open(server)
            self.wait_for_rows(["torn", "sound"])
            page.wait_for("#fleet tr.faulty", "damaged")
            self.open(server, "torn").wait_for(".advice.fault", "damaged")

    def test_pinned_thresholds_and_the_servers_own_events_show(self):
        store = self.folder / "events.db"
        with Server("--silent-after", "1h", store=store, http=True) as server:
            stream(server, "truck", self.brief)
            with closing(Api(server.address)) as api:
                api.PinThresholds(rig_id="truck")
            types = ["CONFIG_CHANGED", "BATCHES_LOST"]
            with closing(sqlite3.connect(store)) as database, database:
                for number, name in enumerate(types, 2 * 10**15):
                    event = v1.Event(event_id=number, type=name, message=MARKUP[0])
                    record = event.SerializeToString()
                    record += zlib.crc32(record, len(record) + 1).to_bytes(4, "little")
                    database.execute(
                        "INSERT INTO events VALUES (?, 'truck', ?)", (number, record)
                    )
                    database.execute("UPDATE event_counter SET last_id = ?", (number,))
            page = self.open(server, "truck")
            page.wait_for(".facts", "thresholds pinned")
            self.assertEqual(page.texts("#events .tag")[:2], types[::-1])
            self.assertIn(MARKUP[0], page.texts("#events li")[0])
            self.assertEqual((page.injected_elements(), page.errors()), ([], []))

    def test_signing_in_shows_only_the_tokens_rigs(self):
        file = self.folder / "tokens"
        uploader = make_token(file, "upload")
        van_reader = make_token(file, "read", ["van"])
        with Server("--tokens", file, http=True) as server:
            for rig in ("truck", "van"):
                stream(server, rig, self.brief, uploader)
            page = self.open(server)
            page.element("#token").send_keys(uploader + "\n")
            page.wait_for(".sign-in .advice", "role")
            page.element("#token").send_keys(van_reader + "\n")
            self.wait_for_rows(["van"])

            self.open(server, "truck").wait_for(".advice.fault")
            self.open(server, "van").wait_for("h1", "van")
            page.element("#sign-out").click()
            page.wait_for("#token")
            self.open(server).wait_for("#token")


if __name__ == "__main__":
    unittest.main()
