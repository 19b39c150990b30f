"""What viewers can do to uploads behind HAProxy: nothing."""

import contextlib
import http.client
import re
import ssl
import tempfile
import types
import unittest
from pathlib import Path

from proxy import SHIPPED, Proxy
from servers import DEADLINE_S, Server, free_port, make_certificates, wait_until
from web import rigcal, simulate

RELEASED = Path(__file__).with_name("haproxy-1.0.cfg")


class HaproxyTest(unittest.TestCase):
    def setUp(self):
        self.folder = make_certificates(
            self.enterContext(tempfile.TemporaryDirectory())
        )
        self.server = self.enterContext(
            Server(
                *("--tls-cert", self.folder / "server.pem"),
                *("--tls-key", self.folder / "server.key"),
                http=True,
            )
        )

    def open_viewers(self, proxy, count):
        """Each has loaded the fleet's page, if it could, and keeps its connection."""
        tls = ssl.create_default_context(cafile=self.folder / "ca.pem")
        statuses = []
        for _ in range(count):
            viewer = http.client.HTTPSConnection(
                "127.0.0.1", proxy.http_port, context=tls, timeout=DEADLINE_S
            )
            self.addCleanup(viewer.close)
            with contextlib.suppress(OSError):
                viewer.request("GET", "/dashboard/fleet")
                answer = viewer.getresponse()
                answer.read()
                statuses.append(answer.status)
        return statuses

    def assert_checks_pass_and_uploads_too(self, proxy):
        # Only checks that pass from now on bring it back.
        proxy.command("set server grpc/replica1 health down")

        def is_back():
            state = proxy.state("replica1")
            self.assertRegex(state["check_status"], "OK|INI")
            return state["status"] == "UP"

        wait_until(is_back, "the health check")
        rigcal(
            *("stream", "--server", proxy.address, "--id", "truck"),
            *("--tls-ca", self.folder / "ca.pem", *simulate(self.folder / "run", 3)),
        )

    def test_viewers_starve_no_health_check_of_the_released_config(self):
        with Proxy(self.folder, [self.server], RELEASED) as proxy:
            statuses = self.open_viewers(proxy, 140)
            self.assert_checks_pass_and_uploads_too(proxy)
            self.assertEqual(statuses, [200] * 140)

    def test_uploads_go_on_when_viewers_have_all_that_they_may_take(self):
        # The proxy runs with a tenth of each limit.
        allowed = int(re.findall(r"maxconn (\d+)0\n", SHIPPED.read_text())[-1])
        with Proxy(self.folder, [self.server]) as proxy:
            self.assertEqual(self.open_viewers(proxy, allowed), [200] * allowed)
            self.assert_checks_pass_and_uploads_too(proxy)

    def test_uploads_do_not_need_the_http_port(self):
        replica = types.SimpleNamespace(
            address=self.server.address, http_port=free_port()
        )
        with Proxy(self.folder, [replica]) as proxy:
            self.assert_checks_pass_and_uploads_too(proxy)

    def test_the_limits_hold_three_full_replicas_beside_the_viewers(self):
        limits = re.findall(r"^ +maxconn (\d+)", SHIPPED.read_text(), re.MULTILINE)
        total, streams, viewers = map(int, limits)
        self.assertGreater(streams, 3 * (4000 + 4000))
        self.assertGreaterEqual(total, streams + viewers)


if __name__ == "__main__":
    unittest.main()
