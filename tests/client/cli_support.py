"""What the tests of the rigcal command and the Python package share."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import unittest
from pathlib import Path

import numpy as np
from servers import DEADLINE_S, program, server_environment, wait_until

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("RIGCAL_DATA_DIR", "."))
needs_data = unittest.skipUnless(
    "RIGCAL_DATA_DIR" in os.environ, "set RIGCAL_DATA_DIR to the public recordings"
)


def command(*arguments):
    return [program("rigcal"), *map(str, arguments)]


def make_case(test, name):
    """The folder of one of the shared cases, which lasts as long as the test."""
    scratch = test.enterContext(tempfile.TemporaryDirectory())
    maker = DATA.parent / "cases/make.py"
    subprocess.run(
        [sys.executable, "-B", maker, program("rigcal"), scratch, name], check=True
    )
    return Path(scratch, name)


def run(*arguments, status=0, env=None, **options):
    """Runs rigcal to its end, which must have one of the given statuses."""
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    result = subprocess.run(
        command(*arguments),
        env=server_environment(env),
        timeout=DEADLINE_S,
        encoding="utf-8",
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options},
    )
    if result.returncode not in (status if isinstance(status, tuple) else (status,)):
        raise AssertionError(
            f"{result.args} ended with {result.returncode}, expected {status}:\n"
            f"{result.stderr}{(result.stdout or '')[-3000:]}"
        )
    return result


def run_json(*arguments, **options):
    return [
        json.loads(line)
        for line in run(*arguments, "--json", **options).stdout.splitlines()
    ]


def guarded_by(folder):
    """A server's flags for tokens and mutual TLS, with the files in the folder."""
    files = {
        "tokens": "tokens",
        "tls-client-ca": "ca.pem",
        "tls-cert": "server.pem",
        "tls-key": "server.key",
    }
    return [f"--{flag}={folder / name}" for flag, name in files.items()]


def anonymous(estimate):
    return {**estimate, "rig_id": ""}


def vector(value):
    return np.array([value[axis] for axis in "xyzw" if axis in value])


class Running:
    """A rigcal in the background, whose lines arrive in `out` and `err`."""

    def __init__(self, test, *arguments, env=None):
        self.process = subprocess.Popen(
            command(*arguments),
            env=server_environment(env),
            encoding="utf-8",
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        self.out, self.err = [], []
        self._readers = [
            threading.Thread(target=self._read, args=pair)
            for pair in (
                (self.process.stdout, self.out),
                (self.process.stderr, self.err),
            )
        ]
        for reader in self._readers:
            reader.start()
        test.addCleanup(self.wait)
        test.addCleanup(self.process.kill)

    @staticmethod
    def _read(pipe, lines):
        with pipe:
            for line in pipe:
                lines.append(line)

    def send(self, text):
        self.process.stdin.write(text)
        self.process.stdin.flush()

    def objects(self):
        return [json.loads(line) for line in list(self.out)]

    def wait_for(self, condition, what):
        def check():
            alive = any(reader.is_alive() for reader in self._readers)
            if not (value := condition()) and not alive:
                raise AssertionError(f"ended before {what}: {self.err}")
            return value

        return wait_until(check, what)

    def wait_for_note(self, text):
        self.wait_for(lambda: any(text in line for line in self.err), repr(text))

    def wait(self):
        status = self.process.wait(DEADLINE_S)
        for reader in self._readers:
            reader.join()
        self.process.stdin.close()
        return status


class Case(unittest.TestCase):
    """Has a simulated recording of three IMUs, and a folder for each test."""

    maxDiff = 2000

    @classmethod
    def setUpClass(cls):
        folder = tempfile.TemporaryDirectory(prefix="rigcal-cli-")
        cls.addClassCleanup(folder.cleanup)
        cls.sim = Path(folder.name)
        cls.scenario = ["--imus", 3, "--duration", 30]
        run("simulate", "--out", cls.sim, *cls.scenario)
        cls.files = sorted(cls.sim.glob("imu*.csv"))
        cls.inputs = [*cls.files, "--rig", cls.sim / "rig.yaml"]
        cls.truth = json.loads((cls.sim / "truth.json").read_text())

    def setUp(self):
        folder = tempfile.TemporaryDirectory(prefix="rigcal-cli-")
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def live_halves(self):
        """The same recording as a driver would print it, cut in two."""
        lines = run("simulate", "--out", "-", *self.scenario).stdout.splitlines(True)
        half = len(lines) // 2
        return "".join(lines[:half]), "".join(lines[half:])

    def assert_near_truth(self, estimate, limit_m=0.001):
        for imu, truth in zip(estimate["imus"], self.truth["imus"], strict=True):
            error = vector(imu["position_m"]) - vector(truth["position_m"])
            self.assertLess(np.linalg.norm(error), limit_m, imu["imu_id"])
