"""The server as a process: what memory it counts on, and how it stops."""

import json
import signal
import socket
import subprocess
import unittest
from pathlib import Path

from api import Api, Code, Upload, failure, plain_config, still_batch
from servers import (
    DEADLINE_S, Postgres, Server, program, server_environment, wait_until,
)

GIB = 1 << 30
PROMISED_S = 7


class ProcessTest(unittest.TestCase):
    def launch(self, *flags, under=()):
        command = [*under, program("rigcal-server"), "--listen", "127.0.0.1:0", *flags]
        process = self.enterContext(subprocess.Popen(
            command, stderr=subprocess.PIPE, text=True, env=server_environment()
        ))
        self.addCleanup(process.kill)
        return process

    def budget(self, *flags, under=()):
        for text in self.launch("--store", "memory", *flags, under=under).stderr:
            line = json.loads(text)
            if line["message"] == "memory budget":
                return int(line["bytes"]), line["source"]
            self.assertNotEqual(line["message"], "listening")

    def test_the_memory_budget_is_the_flags(self):
        self.assertEqual(self.budget("--max-memory", "1Gi"), (GIB, "--max-memory"))
        for size in ("lots", "512"):
            process = self.launch("--store", "memory", "--max-memory", size)
            self.assertIn("--max-memory: expected a size", process.communicate()[1])
            self.assertEqual(process.returncode, 2)

    def test_the_memory_budget_is_what_a_resource_limit_leaves(self):
        with Server() as server:
            if server.memory("VmData") > 1 << 40:
                self.skipTest("a sanitizer reserves terabytes")
        for option, name in [("--as", "RLIMIT_AS"), ("--data", "RLIMIT_DATA")]:
            limited = ["prlimit", f"{option}={GIB}"]
            size, source = self.budget("--workers=2", under=limited)
            self.assertEqual(source, name)
            self.assertTrue(GIB / 4 < size < GIB, size)

    def test_sigterm_ends_a_server_that_still_waits_for_its_store(self):
        mute = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        mute.settimeout(DEADLINE_S)
        url = f"postgresql://rigcal@127.0.0.1:{mute.getsockname()[1]}/rigcal"
        process = self.launch("--store", url)
        self.enterContext(mute.accept()[0])
        process.terminate()
        self.assertEqual(process.wait(PROMISED_S), 0)

    def test_sigterm_ends_a_server_whose_store_is_frozen(self):
        postgres = self.enterContext(Postgres())
        server = self.enterContext(Server(store=postgres.url))
        api = Api(server.address)
        self.addCleanup(api.close)
        upload = Upload(api).open("a", plain_config()).deliver([still_batch(1)])
        watch = api.watch()
        next(watch)

        def signal_postgres(number):
            pid = postgres.process.pid
            postgres.process.send_signal(number)
            children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
            subprocess.run(["kill", f"-{number:d}", *children], check=False)

        signal_postgres(signal.SIGSTOP)
        self.addCleanup(signal_postgres, signal.SIGCONT)
        upload.send(batch=still_batch(2, seconds=2))
        wait_until(lambda: has_unread_request(postgres.port), "a statement to hang")
        server.process.terminate()
        self.assertEqual(server.process.wait(PROMISED_S), 0)
        self.assertEqual(upload.end()[0], Code.UNAVAILABLE)
        self.assertEqual(upload.acknowledged, 1)
        self.assertEqual(failure(list, watch)[0], Code.UNAVAILABLE)


def has_unread_request(port):
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    return any(row[1].endswith(f":{port:04X}") and int(row[4][-8:], 16) for row in rows)


if __name__ == "__main__":
    unittest.main()
