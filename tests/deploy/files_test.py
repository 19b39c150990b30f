"""The files in deploy/, run or checked as far as can be done without a cluster."""

import re
import ssl
import subprocess
import tempfile
import unittest
from pathlib import Path

import yaml
from kubernetes.client import models
from proxy import Proxy
from servers import (
    Postgres,
    Server,
    make_certificates,
    make_token,
    program,
    wait_until,
)
from web import get, rigcal, simulate

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
UNIT = DEPLOY / "systemd/rigcal-server.service"


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def load(path):
    return yaml.safe_load((DEPLOY / path).read_text())


def server_flags():
    return set(re.findall(r"--[a-z][a-z-]+", run(program("rigcal-server"), "--help")))


def unknown_fields(value, type_name):
    """The keys in a manifest that Kubernetes's API does not have."""
    if type_name.startswith("list["):
        return [key for item in value for key in unknown_fields(item, type_name[5:-1])]
    model = getattr(models, type_name, None)
    if model is None:
        return []
    fields = {
        key: model.openapi_types[name] for name, key in model.attribute_map.items()
    }
    return [
        unknown
        for key in value
        for unknown in (
            unknown_fields(value[key], fields[key]) if key in fields else [key]
        )
    ]


class FilesTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def test_promtool_passes_the_config_and_a_unit_test_of_every_rule(self):
        cases = Path(__file__).with_name("alert_cases.yml")
        run("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
        run("promtool", "test", "rules", cases)
        rules = re.findall(
            r"alert: (\w+)", (DEPLOY / "prometheus/alerts.yml").read_text()
        )
        seen_firing = {
            case["alertname"]
            for test in yaml.safe_load(cases.read_text())["tests"]
            for case in test["alert_rule_test"]
            if "exp_alerts" in case
        }
        self.assertEqual(set(rules), seen_firing)
        documented = re.findall(
            r"`(Rigcal\w+)`", (ROOT / "docs/monitoring.md").read_text()
        )
        self.assertEqual(set(rules), set(documented))

    def test_every_variable_that_is_set_is_a_flag_of_the_server(self):
        flags = server_flags()
        for file in [
            ROOT / "Dockerfile",
            DEPLOY / "compose.yaml",
            UNIT,
            DEPLOY / "kubernetes/deployment.yaml",
        ]:
            names = re.findall(r"(?<!-D)RIGCAL_([A-Z_]+)", file.read_text())
            named = {"--" + name.lower().replace("_", "-") for name in names}
            self.assertTrue(named, file)
            self.assertEqual(named - flags, set(), file)

    def test_the_operations_page_lists_every_flag(self):
        page = (ROOT / "docs/operations.md").read_text()
        listed = set(re.findall(r"^\| `(--[a-z-]+)", page, re.MULTILINE))
        self.assertEqual(listed, server_flags() - {"--help", "--version"})

    def test_compose_file_is_valid_and_its_parts_find_each_other(self):
        run("docker-compose", "-f", DEPLOY / "compose.yaml", "config", "--quiet")
        services = load("compose.yaml")["services"]
        for service in services.values():
            self.assertTrue(
                all(port.startswith("127.0.0.1:") for port in service["ports"])
            )
            for volume in service["volumes"]:
                source = volume.partition(":")[0]
                self.assertTrue(source[0] != "." or (DEPLOY / source).exists(), volume)
        (job,) = load("prometheus/prometheus.yml")["scrape_configs"]
        port = services["rigcal"]["environment"]["RIGCAL_HTTP"].rpartition(":")[2]
        self.assertEqual(job["static_configs"], [{"targets": [f"rigcal:{port}"]}])
        (provider,) = load("grafana/provisioning/dashboards/rigcal.yml")["providers"]
        self.assertIn(
            f"./grafana/dashboards:{provider['options']['path']}:ro",
            services["grafana"]["volumes"],
        )

    def test_kubernetes_manifests_keep_to_the_api_and_select_the_pods(self):
        manifests = [
            manifest
            for name in load("kubernetes/kustomization.yaml")["resources"]
            for manifest in yaml.safe_load_all(
                (DEPLOY / "kubernetes" / name).read_text()
            )
        ]
        pod = manifests[0]["spec"]["template"]
        ports = {port["name"] for port in pod["spec"]["containers"][0]["ports"]}
        for manifest in manifests:
            self.assertTrue(hasattr(models, "V1" + manifest["kind"]))
            self.assertEqual(unknown_fields(manifest, "V1" + manifest["kind"]), [])
            selector = manifest["spec"]["selector"]
            self.assertEqual(
                selector.get("matchLabels", selector), pod["metadata"]["labels"]
            )
            for port in manifest["spec"].get("ports", []):
                self.assertIn(port["targetPort"], ports)

    def test_systemd_accepts_the_unit(self):
        unit = self.folder / UNIT.name
        unit.write_text(
            UNIT.read_text().replace("/usr/bin/rigcal-server", program("rigcal-server"))
        )
        self.assertNotIn(UNIT.name, run("systemd-analyze", "verify", "--man=no", unit))

    def start_replica(self, store):
        """A server with the pod's environment, but on loopback."""
        (container,) = load("kubernetes/deployment.yaml")["spec"]["template"]["spec"][
            "containers"
        ]
        files = {
            "/etc/rigcal/tls/tls.crt": "server.pem",
            "/etc/rigcal/tls/tls.key": "server.key",
            "/etc/rigcal/tokens/tokens": "tokens",
        }
        environment = {
            variable["name"]: str(self.folder / files[value])
            if value in files
            else value
            for variable in container["env"]
            for value in [variable.get("value", store).replace("0.0.0.0", "127.0.0.1")]
        }
        server = self.enterContext(Server(store=None, http=True, env=environment))
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            path = container[probe]["httpGet"]["path"]
            wait_until(lambda: get(server, path, tls=self.tls).status == 200, probe)
        return server

    def test_replicas_set_up_as_the_pods_are_serve_behind_the_haproxy_example(self):
        make_certificates(self.folder)
        self.tls = ssl.create_default_context(cafile=self.folder / "ca.pem")
        token = make_token(self.folder / "tokens", "admin")
        postgres = self.enterContext(Postgres())
        replicas = [self.start_replica(postgres.url) for _ in range(3)]
        proxy = self.enterContext(Proxy(self.folder, replicas))
        replicas[0].kill()

        rigcal(
            "stream",
            "--server",
            proxy.address,
            "--id",
            "truck",
            "--tls-ca",
            self.folder / "ca.pem",
            *simulate(self.folder / "run", 5),
            token=token,
        )
        for server in [*replicas[1:], proxy]:
            self.assertIn('rig="truck"', get(server, "/metrics", token, self.tls).text)

        # The proxy's check tells a replica that answers from one that is ready.
        postgres.stop()
        wait_until(lambda: proxy.state("replica2")["status"] == "DOWN", "DOWN")
        postgres.start()
        wait_until(lambda: proxy.state("replica2")["status"] == "UP", "UP")


if __name__ == "__main__":
    unittest.main()
