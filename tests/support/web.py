"""Fills a server with simulated rigs, and reads its HTTP port."""

import http.client
import json
import re
import subprocess
from collections import namedtuple

from servers import DEADLINE_S, program, server_environment

Answer = namedtuple("Answer", "status text headers")
KNOCK = "knock:imu=imu2,at=40,deg=2"
SERIES = re.compile(r"^(\w+)(?:\{(.*)\})? (\S+)$", re.MULTILINE)
LABEL = re.compile(r'(\w+)="((?:[^"\\]|\\.)*)"')


def rigcal(*arguments, token=None, statuses=(0,)):
    done = subprocess.run(
        [program("rigcal"), *map(str, arguments)],
        capture_output=True,
        text=True,
        env=server_environment(token and {"RIGCAL_TOKEN": token}),
        timeout=DEADLINE_S,
    )
    assert done.returncode in statuses, done.stderr
    return done.stdout


def simulate(folder, seconds, *faults, names=None):
    """Writes a hand-held run of three IMUs, and returns the inputs that name it."""
    flags = [f"--fault={fault}" for fault in faults]
    rigcal("simulate", "--out", folder, "--imus", 3, "--duration", seconds, *flags)
    files = sorted(folder.glob("*.csv"))
    if names:
        return [f"{name}={file}" for name, file in zip(names, files, strict=True)]
    return ["--rig", folder / "rig.yaml", *files]


def stream(server, rig, inputs, token=None):
    """Uploads a recording, and returns its last estimate."""
    where = ["--server", server.address, "--id", rig]
    return json.loads(rigcal("stream", *where, "--json", *inputs, token=token))


def get(server, path, token=None, tls=None, method="GET", timeout_s=DEADLINE_S):
    """`tls` is an ssl.SSLContext, for a server that has a certificate."""
    where = {"host": "127.0.0.1", "port": server.http_port, "timeout": timeout_s}
    connection = (
        http.client.HTTPSConnection(**where, context=tls)
        if tls
        else http.client.HTTPConnection(**where)
    )
    try:
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return Answer(response.status, response.read().decode(), response.headers)
    finally:
        connection.close()


class Metrics:
    """One scrape."""

    def __init__(self, server, token=None, timeout_s=DEADLINE_S):
        self.text = get(server, "/metrics", token, timeout_s=timeout_s).text
        self.series = [
            (
                name,
                {k: re.sub(r"\\(.)", r"\1", v) for k, v in LABEL.findall(labels)},
                float(value),
            )
            for name, labels, value in SERIES.findall(self.text)
        ]

    def names(self):
        return {name for name, _, _ in self.series}

    def rigs(self):
        return {labels["rig"] for _, labels, _ in self.series if "rig" in labels}

    def value(self, name, **wanted):
        """That of the one series with these labels, or None if there is none."""
        values = [
            value
            for found, labels, value in self.series
            if found == name and wanted.items() <= labels.items()
        ]
        assert len(values) <= 1, (name, wanted, values)
        return values[0] if values else None
