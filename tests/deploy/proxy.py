"""Runs an example config of HAProxy, with its addresses replaced."""

import csv
import re
import shutil
import socket
import subprocess
from pathlib import Path

from servers import free_port, is_listening, wait_until

SHIPPED = Path(__file__).parents[2] / "deploy/haproxy/haproxy.cfg"


class Proxy:
    """`folder` holds ca.pem. Replicas that are not given are left out."""

    def __init__(self, folder, replicas, config=SHIPPED):
        self.port, self.http_port = free_port(), free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._socket = str(folder / "haproxy.socket")
        text = config.read_text()
        # A test may not open as many files.
        text = re.sub(r"(maxconn \d+)0\n", r"\1\n", text)
        replacements = {
            "global\n": f"global\n stats socket {self._socket} level admin\n",
            "/etc/haproxy/rigcal-ca.pem": str(folder / "ca.pem"),
            "inter 2s": "inter 2s downinter 100ms fastinter 500ms",
            "bind :50051": f"bind {self.address}",
            "bind :8080": f"bind 127.0.0.1:{self.http_port}",
        }
        for number, replica in enumerate(replicas, start=1):
            host, http_port = f"192.0.2.{number}", replica.http_port
            replacements |= {
                f"{host}:50051 port 8080": f"{replica.address} port {http_port}",
                f"{host}:50051": replica.address,
                f"{host}:8080": f"127.0.0.1:{http_port}",
            }
        for old, new in replacements.items():
            text = text.replace(old, new)
        text = re.sub(r".*192\.0\.2.*\n", "", text)
        assert "bind :" not in text
        (folder / "haproxy.cfg").write_text(text)
        haproxy = shutil.which("haproxy") or "/usr/sbin/haproxy"
        self._process = subprocess.Popen(
            [haproxy, "-db", "-q", "-f", folder / "haproxy.cfg"]
        )

    def command(self, line):
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(self._socket)
            connection.sendall(line.encode() + b"\n")
            with connection.makefile() as answer:
                return answer.read()

    def state(self, replica):
        """Its row of HAProxy's statistics, with `status` and `check_status`."""
        rows = csv.DictReader(self.command("show stat").splitlines())
        return next(
            row for row in rows if (row["# pxname"], row["svname"]) == ("grpc", replica)
        )

    def __enter__(self):
        def is_up():
            assert self._process.poll() is None, "HAProxy refuses its config"
            ports = self.port, self.http_port
            return Path(self._socket).exists() and all(map(is_listening, ports))

        wait_until(is_up, "HAProxy")
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
