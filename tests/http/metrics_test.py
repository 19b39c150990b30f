"""/metrics, read directly, by promtool and by a real Prometheus."""

import json
import math
import re
import shutil
import subprocess
import tempfile
import time
import types
import unittest
import urllib.parse
from pathlib import Path

import yaml
from servers import Server, free_port, is_listening, make_token, wait_until
from web import KNOCK, Metrics, get, rigcal, simulate, stream

ROOT = Path(__file__).parents[2]
AWKWARD_RIG = 'van "7" \\ {é}'
# Those of a vehicle are left to tests/end_to_end/vehicle_test.py.
METRIC_NAME = re.compile(r"\brigcal_(?!imu_in_vehicle|rig_speed)\w+")


class Prometheus:
    """Runs deploy/prometheus's files, aimed at one server."""

    def __init__(self, folder, server, token):
        shutil.copytree(ROOT / "deploy/prometheus", folder)
        file = folder / "prometheus.yml"
        config = yaml.safe_load(file.read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        (job,) = config["scrape_configs"]
        job["static_configs"] = [{"targets": [f"127.0.0.1:{server.http_port}"]}]
        job["authorization"] = {"credentials": token}
        file.write_text(yaml.safe_dump(config))
        self.api = types.SimpleNamespace(http_port=free_port())
        self.process = subprocess.Popen(
            [
                "prometheus",
                f"--config.file={file}",
                f"--storage.tsdb.path={folder}/data",
                f"--web.listen-address=127.0.0.1:{self.api.http_port}",
                "--log.level=error",
            ]
        )

    def wait_until_ready(self):
        wait_until(lambda: is_listening(self.api.http_port), "Prometheus")
        wait_until(lambda: get(self.api, "/-/ready").status == 200, "Prometheus")

    def query(self, expression):
        path = "/api/v1/query?" + urllib.parse.urlencode({"query": expression})
        answer = json.loads(get(self.api, path).text)
        assert answer["status"] == "success", (expression, answer)
        return [series["metric"] for series in answer["data"]["result"]]

    def close(self):
        self.process.kill()
        self.process.wait()


def scrape_with(server, rigs, token=None):
    """A scrape that counts `rigs` rigs, read from the store after this call."""
    start = time.time()

    def fresh():
        metrics = Metrics(server, token)
        return metrics.value("rigcal_fleet_read_timestamp_seconds") >= start and metrics

    metrics = wait_until(fresh, "a fresh scrape")
    assert sum(v for n, _, v in metrics.series if n == "rigcal_fleet_rigs") == rigs
    return metrics


class MetricsTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.token = make_token(cls.folder / "tokens", "admin")
        cls.server = cls.enterClassContext(
            Server("--tokens", cls.folder / "tokens", http=True)
        )
        cls.knocked = simulate(cls.folder / "knocked", 70, KNOCK)
        cls.unharmed = simulate(cls.folder / "unharmed", 35)
        cls.truck = stream(cls.server, "truck", cls.knocked, cls.token)
        stream(cls.server, AWKWARD_RIG, cls.unharmed, cls.token)
        cls.metrics = scrape_with(cls.server, 2, cls.token)

    def test_promtool_has_no_complaint(self):
        done = subprocess.run(
            ["promtool", "check", "metrics"],
            text=True,
            input=self.metrics.text,
            capture_output=True,
        )
        self.assertEqual((done.returncode, done.stderr), (0, ""))

    def test_a_rigs_series_say_what_its_estimate_says(self):
        value = self.metrics.value
        self.assertEqual(self.metrics.rigs(), {"truck", AWKWARD_RIG})
        self.assertEqual(value("rigcal_rig_state", rig="truck", state="DRIFTED"), 1)
        self.assertEqual(value("rigcal_rig_state", rig="truck", state="CALIBRATED"), 0)
        self.assertEqual(value("rigcal_fleet_rigs", condition="drifted"), 1)
        self.assertEqual(value("rigcal_rig_finding", code="MOUNT_MOVED", imu="imu2"), 1)
        imu2 = {"rig": "truck", "imu": "imu2"}
        self.assertEqual(value("rigcal_rig_trips_total", rig="truck"), 1)
        self.assertEqual(value("rigcal_imu_drift_suspected", **imu2), 0)
        turned = value("rigcal_imu_orientation_drift_radians", **imu2)
        self.assertAlmostEqual(math.degrees(turned), 2, delta=0.2)
        self.assertAlmostEqual(value("rigcal_imu_rate_hertz", **imu2), 100, delta=0.1)
        self.assertAlmostEqual(
            value("rigcal_imu_position_stddev_meters", **imu2),
            max(self.truck["imus"][2]["position_stddev_m"].values()),
            places=15,
        )

    def test_the_services_counters_count_what_was_uploaded(self):
        value = self.metrics.value
        rows = sum(
            len(file.read_text().splitlines()) - 1
            for file in self.folder.glob("*/*.csv")
        )
        self.assertEqual(value("rigcal_samples_total"), rows)
        self.assertEqual(value("rigcal_ready"), 1)
        self.assertGreater(value("rigcal_commit_duration_seconds_count"), 0)
        self.assertEqual(
            value("rigcal_commit_duration_seconds_bucket", le="+Inf"),
            value("rigcal_commit_duration_seconds_count"),
        )

    def test_the_cap_on_labels_keeps_the_troubled_rigs(self):
        with Server("--metrics-max-rigs", 2, http=True) as server:
            for rig in "abc":
                stream(server, rig, self.unharmed)
            stream(server, "z", self.knocked)
            metrics = scrape_with(server, 4)
            self.assertEqual(metrics.rigs(), {"a", "z"})
            self.assertEqual(metrics.value("rigcal_fleet_omitted_rigs"), 2)
            rigcal("delete", "--server", server.address, "--id", "z", "--yes")
            self.assertEqual(scrape_with(server, 3).rigs(), {"a", "b"})

    def test_an_alarm_outlasts_a_restart_and_the_rigs_silence(self):
        with Server(
            "--silent-after", "1s", store=self.folder / "rigs.db", http=True
        ) as server:
            stream(server, "truck", self.knocked)
            server.stop()
            server.start()
            wait_until(
                lambda: Metrics(server).value("rigcal_rig_finding", code="RIG_SILENT")
            )
            moved = Metrics(server).value("rigcal_rig_finding", code="MOUNT_MOVED")
            self.assertEqual(moved, 1)

    def test_rules_panels_and_docs_name_the_metrics_that_exist(self):
        families = set(re.findall(r"^# TYPE (\w+)", self.metrics.text, re.MULTILINE))
        documented = METRIC_NAME.findall((ROOT / "docs/monitoring.md").read_text())
        self.assertEqual(set(documented), families)
        for file in ("prometheus/alerts.yml", "grafana/dashboards/rigcal.json"):
            named = set(METRIC_NAME.findall((ROOT / "deploy" / file).read_text()))
            self.assertEqual(named - self.metrics.names(), set(), file)

    def test_prometheus_scrapes_alerts_and_fills_every_grafana_panel(self):
        prometheus = Prometheus(self.folder / "prometheus", self.server, self.token)
        self.addCleanup(prometheus.close)
        prometheus.wait_until_ready()
        firing = wait_until(lambda: prometheus.query('ALERTS{alertstate="firing"}'))
        self.assertEqual(
            [(alert["alertname"], alert["rig"], alert["imu"]) for alert in firing],
            [("RigcalMountMoved", "truck", "imu2")],
        )
        rigs = {series["rig"] for series in prometheus.query("rigcal_rig_monitored")}
        self.assertEqual(rigs, {"truck", AWKWARD_RIG})

        # A rate needs two scrapes.
        wait_until(lambda: prometheus.query("rate(rigcal_samples_total[1m])"))
        grafana = (ROOT / "deploy/grafana/dashboards/rigcal.json").read_text()
        grafana = grafana.replace("$rig", "truck").replace("$__rate_interval", "1m")
        for panel in json.loads(grafana)["panels"]:
            for target in panel.get("targets", []):
                found = prometheus.query(target["expr"])
                if METRIC_NAME.search(target["expr"]):
                    self.assertTrue(found, target["expr"])


if __name__ == "__main__":
    unittest.main()
