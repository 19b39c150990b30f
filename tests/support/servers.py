"""Starts rigcal-server, and what stands around it, on free loopback ports.

    with Server() as server:                      # --store memory
        subprocess.run([program("rigcal"), "list", "--server", server.address])
"""

import glob
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from pathlib import Path

# Only a failing test waits this long.
DEADLINE_S = 180
SANITIZER_REPORTS = ("Sanitizer", "runtime error:")


def program(name):
    """The path of a built program, or of a test's helper program."""
    path = Path(os.environ["RIGCAL_BIN_DIR"]) / name
    if not path.exists():
        path = Path(os.environ["RIGCAL_TEST_BIN_DIR"]) / name
    return str(path)


def server_environment(extra=None):
    """This process's environment, without what would set a server's flags."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith("RIGCAL_")}
    return {**kept, **(extra or {})}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what="the condition"):
    """Returns the first true value of condition()."""
    deadline = time.monotonic() + DEADLINE_S
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.05)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def make_token(file, role, rigs=("*",), name="test"):
    """Adds a token to the file that --tokens names, and returns it."""
    command = [program("rigcal-server"), "token", "--tokens", str(file)]
    command += ["--role", role, "--name", name, *(f"--rig={rig}" for rig in rigs)]
    return subprocess.check_output(
        command, text=True, stderr=subprocess.DEVNULL, env=server_environment()
    ).strip()


def make_certificates(folder):
    """Writes ca, server and client .pem and .key, valid for loopback."""
    def issue(name, *flags):
        subprocess.run(
            ["openssl", "req", "-x509", "-newkey", "ec", "-nodes", "-days", "2",
             "-pkeyopt", "ec_paramgen_curve:P-256", "-subj", f"/CN=rigcal {name}",
             "-keyout", f"{name}.key", "-out", f"{name}.pem", *flags],
            cwd=folder, check=True, capture_output=True,
        )

    issue("ca")
    for name in ("server", "client"):
        issue(name, "-CA", "ca.pem", "-CAkey", "ca.key",
              "-addext", "basicConstraints=CA:FALSE",
              "-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1")
    return Path(folder)


class Server:
    """A running rigcal-server. start() after kill() or stop() keeps its ports.

    address, port        where gRPC listens
    http_port, http_url  with http=True
    log                  its lines of standard error, each a dict
    """

    def __init__(self, *flags, store="memory", http=False, env=None, cwd=None,
                 under=()):
        self.under = list(under)
        self.flags = [str(flag) for flag in flags]
        if store is not None:
            self.flags += ["--store", str(store)]
        self.env, self.cwd = server_environment(env), cwd
        self.port = 0
        self.http_port = 0 if http else None
        self.log = []
        self.start()

    def start(self):
        command = [*self.under, program("rigcal-server")]
        command += ["--listen", f"127.0.0.1:{self.port}"]
        if self.http_port is not None:
            command += ["--http", f"127.0.0.1:{self.http_port}"]
        first_line = len(self.log)
        self.process = subprocess.Popen(
            command + self.flags, stderr=subprocess.PIPE, env=self.env, cwd=self.cwd
        )
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()
        line = self.wait_for_log("listening", first_line)
        self.address = line["address"]
        self.port = int(self.address.rpartition(":")[2])
        if self.http_port is not None:
            self.http_port = int(line["http"].rpartition(":")[2])
            self.http_url = f"http://127.0.0.1:{self.http_port}"

    def _read_log(self):
        with self.process.stderr as lines:
            for line in lines:
                try:
                    self.log.append(dict(json.loads(line)))
                except (ValueError, TypeError):
                    self.log.append({"unstructured": line.decode(errors="replace")})

    def wait_for_log(self, message, first_line=0):
        def find():
            alive = self._reader.is_alive()
            for line in self.log[first_line:]:
                if line.get("message") == message:
                    return line
            if not alive:
                self.process.wait()
                raise RuntimeError(f"the server has ended: {self.log[-20:]}")

        return wait_until(find, f"the log line {message!r}")

    def memory(self, field):
        """A figure of /proc/PID/status, such as VmRSS, in bytes."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition(f"{field}:")[2].split()[0]) * 1024

    def traffic(self, field):
        """A figure of /proc/PID/io: rchar or wchar, the bytes to and from files."""
        figures = Path(f"/proc/{self.process.pid}/io").read_text()
        return int(figures.partition(f"{field}:")[2].split()[0])

    def _end(self, signal_number):
        self.process.send_signal(signal_number)
        self.process.send_signal(signal.SIGCONT)
        try:
            status = self.process.wait(DEADLINE_S)
        finally:
            self.process.kill()
        self._reader.join()
        stray = "".join(line.get("unstructured", "") for line in self.log)
        if any(word in stray for word in SANITIZER_REPORTS):
            raise AssertionError(stray)
        return status

    def stop(self):
        """Sends SIGTERM and returns the exit status."""
        return self._end(signal.SIGTERM)

    def kill(self):
        self._end(signal.SIGKILL)

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def close(self):
        """Stops it if need be, and fails unless it ended as it was told to."""
        status = self.stop()
        if status not in (0, -signal.SIGKILL):
            raise AssertionError(f"the server ended with {status}: {self.log[-20:]}")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class Postgres:
    """A PostgreSQL cluster of its own in a temporary folder. `url` is for --store."""

    def __init__(self):
        self._bin = Path(max(glob.glob("/usr/lib/postgresql/*/bin/initdb"))).parent
        self._folder = tempfile.mkdtemp(prefix="rigcal-postgres-")
        # PostgreSQL refuses to run as root.
        self._user = "postgres" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self._folder, self._user)
        self.port = free_port()
        self.url = f"postgresql://rigcal@127.0.0.1:{self.port}/postgres"
        self._databases = 0
        self._run("initdb", "-D", "data", "-U", "rigcal", "-A", "trust", "--no-sync",
                  "-E", "UTF8", "--locale", "C")
        self.start()

    def _run(self, name, *arguments):
        return subprocess.run(
            [self._bin / name, *arguments], cwd=self._folder, user=self._user,
            check=True, stdout=subprocess.PIPE, text=True,
        ).stdout

    def start(self):
        # Not through pg_ctl, whose server would outlive a test that is killed.
        command = ["setpriv", "--pdeathsig", "QUIT", self._bin / "postgres"]
        command += ["-D", "data", "-p", str(self.port), "-h", "127.0.0.1", "-k", ""]
        with open(Path(self._folder, "log"), "a") as log:
            self.process = subprocess.Popen(
                command, cwd=self._folder, user=self._user, stderr=log
            )
        is_ready = [self._bin / "pg_isready", "-q", "-d", self.url]
        wait_until(lambda: subprocess.call(is_ready) == 0, "PostgreSQL")

    def stop(self, mode="fast"):
        """mode="immediate" is a crash."""
        signals = {"fast": signal.SIGINT, "immediate": signal.SIGQUIT}
        self.process.send_signal(signals[mode])
        self.process.wait(DEADLINE_S)

    def copy(self, *flags):
        """Keeps the cluster as it is now, for go_back(). "-R" makes it a standby."""
        self._run("pg_basebackup", "-D", "copy", "-d", self.url, "--no-sync",
                  "--checkpoint=fast", "--no-manifest", *flags)

    def go_back(self):
        """Crashes, and goes on from the copy."""
        self.stop("immediate")
        data = Path(self._folder, "data")
        shutil.rmtree(data)
        Path(self._folder, "copy").rename(data)
        is_standby = (data / "standby.signal").exists()
        self.start()
        if is_standby:
            self.sql("SELECT pg_promote()")

    def sql(self, statement, url=None):
        return self._run("psql", "-XAtc", statement, url or self.url).strip()

    def new_database(self):
        """The URL of an empty database."""
        self._databases += 1
        self.sql(f"CREATE DATABASE test{self._databases}")
        return f"{self.url.rpartition('/')[0]}/test{self._databases}"

    def close(self):
        self.stop("immediate")
        shutil.rmtree(self._folder)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class HaProxy:
    """Balances gRPC over servers, round robin. `address` is for --server."""

    def __init__(self, servers):
        self._folder = tempfile.TemporaryDirectory(prefix="rigcal-haproxy-")
        port = free_port()
        self.address = f"127.0.0.1:{port}"
        lines = [
            "global", " maxconn 200", " nbthread 1",
            "listen rigcal", " mode http", " balance roundrobin",
            " timeout connect 2s", " timeout client 30s", " timeout server 12s",
            " retries 3", " option redispatch 1", f" bind {self.address} proto h2",
        ]
        lines += [
            f" server replica{i} {server.address} proto h2"
            for i, server in enumerate(servers)
        ]
        config = Path(self._folder.name, "haproxy.cfg")
        config.write_text("\n".join(lines) + "\n")
        haproxy = shutil.which("haproxy") or "/usr/sbin/haproxy"
        self.process = subprocess.Popen([haproxy, "-db", "-q", "-f", config])
        wait_until(lambda: is_listening(port), "HAProxy")

    def close(self):
        self.process.kill()
        self.process.wait()
        self._folder.cleanup()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
