"""Who may do what: tokens on every RPC and route, TLS and mutual TLS."""

import http.client
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

import grpc

from api import METHODS, Api, Code, Upload, failure, plain_config, still_batch, v1
from servers import (
    DEADLINE_S, Server, make_certificates, make_token, program, server_environment,
    wait_until,
)

ROLES = {
    "Upload": "upload",
    "Watch": "read",
    "GetRig": "read",
    "ListRigs": "read",
    "ListHistory": "read",
    "ListTrips": "read",
    "ListEvents": "read",
    "AcceptCalibration": "admin",
    "ChangeParts": "admin",
    "PinThresholds": "admin",
    "ResetRig": "admin",
    "DeleteRig": "admin",
}
RIG = "east-secret"
RIG_ROUTES = [f"/dashboard/rig?id={RIG}", f"/dashboard/history?id={RIG}"]
FLEET_ROUTES = ["/", "/metrics", "/dashboard/fleet"]
PROBES = ["/healthz", "/readyz"]


def attempt(api, name):
    """The code with which an RPC about RIG ends."""
    if name == "Upload":
        return failure(Upload(api).open, RIG, plain_config())[0]
    if name == "Watch":
        return failure(next, api.watch(rig_id=RIG))[0]
    fields = {} if name == "ListRigs" else {"rig_id": RIG}
    if name == "ChangeParts":
        fields["add"] = ["spare"]
    return failure(getattr(api, name), **fields)[0]


def run_server(*arguments, **environment):
    return subprocess.run([program("rigcal-server"), *map(str, arguments)], text=True,
                          capture_output=True, env=server_environment(environment),
                          timeout=DEADLINE_S)


class TokenTest(unittest.TestCase):
    def setUp(self):
        self.file = Path(self.enterContext(tempfile.TemporaryDirectory()), "tokens")
        self.admin_token = make_token(self.file, "admin")
        self.server = self.enterContext(
            Server("--tokens", self.file, "--silent-after", "1h", http=True)
        )
        self.admin = self.api(self.admin_token)
        for rig in (RIG, "west-1"):
            Upload(self.admin).open(rig, plain_config()).finish()
            self.admin.ResetRig(rig_id=rig)

    def api(self, token):
        api = Api(self.server.address, token)
        self.addCleanup(api.close)
        return api

    def token(self, role, *rigs):
        return make_token(self.file, role, rigs or ["*"])

    def get(self, route, token):
        connection = http.client.HTTPConnection("127.0.0.1", self.server.http_port)
        self.addCleanup(connection.close)
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        connection.request("GET", route, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()

    def test_every_rpc_refuses_no_token_a_wrong_one_another_role_and_another_rig(self):
        self.assertEqual(set(ROLES), set(METHODS))
        before = self.admin.rigs(), self.admin.events()
        stored_hash = self.file.read_text().split()[0]
        for name, role in ROLES.items():
            cases = [(token, Code.UNAUTHENTICATED)
                     for token in (None, self.admin_token[:-1], stored_hash)]
            cases += [(self.token(other), Code.PERMISSION_DENIED)
                      for other in {"upload", "read"} - {role}]
            if name != "ListRigs":
                others = self.token(role, "west-*", RIG[:-1], RIG + "2")
                cases.append((others, Code.PERMISSION_DENIED))
            for number, (token, code) in enumerate(cases):
                with self.subTest(name, case=number):
                    self.assertEqual(attempt(self.api(token), name), code)
        self.assertEqual((self.admin.rigs(), self.admin.events()), before)

    def test_every_rpc_admits_its_role(self):
        for name, role in ROLES.items():
            # There is nothing to accept yet, which is found after the token.
            code = Code.FAILED_PRECONDITION if name == "AcceptCalibration" else Code.OK
            self.assertEqual(attempt(self.api(self.token(role, RIG)), name), code, name)

    def test_what_spans_the_fleet_shows_only_the_tokens_rigs(self):
        api = self.api(self.token("read", "west-*"))
        self.assertEqual([rig.rig_id for rig in api.rigs()], ["west-1"])
        self.assertEqual({event.rig_id for event in api.events()}, {"west-1"})
        watch = api.watch(after_event_id=0)
        responses = [next(watch)]
        self.admin.ResetRig(rig_id=RIG)
        last = self.admin.ResetRig(rig_id="west-1")
        while last not in responses[-1].estimates:
            responses.append(next(watch))
        self.assertNotIn(RIG, str(responses))

    def test_every_route_refuses_no_token_a_wrong_one_another_role_or_rig(self):
        uploader, west = self.token("upload"), self.token("read", "west-*")
        for route in RIG_ROUTES + FLEET_ROUTES:
            for token, expected in [
                (None, 401), ("wrong", 401), (uploader, 403),
                (west, 403 if route in RIG_ROUTES else 200),
            ]:
                with self.subTest(route, token=token):
                    status, body = self.get(route, token)
                    self.assertEqual(status, expected)
                    if status == 200 or route in FLEET_ROUTES:
                        self.assertNotIn(RIG, body)
            self.assertEqual(self.get(route, self.token("read", RIG))[0], 200, route)
        self.assertIn(RIG, self.get("/dashboard/fleet", self.admin_token)[1])

    def test_probes_need_no_token(self):
        self.assertTrue(self.api(None).is_serving())
        for route in PROBES:
            self.assertEqual(self.get(route, None)[0], 200)

    def test_a_revoked_token_loses_its_open_streams(self):
        kept = self.file.read_text()
        api = self.api(self.token("admin"))
        upload = Upload(api).open(RIG)
        watch = api.watch()
        next(watch)
        bystander = Upload(self.admin).open("west-1")
        replacement = self.file.with_name("new")
        replacement.write_text("not a token's line\r\n" + kept.replace("\n", "\r\n"))
        replacement.rename(self.file)
        self.assertEqual(upload.end()[0], Code.UNAUTHENTICATED)
        self.assertEqual(failure(list, watch)[0], Code.UNAUTHENTICATED)
        self.assertEqual(attempt(api, "GetRig"), Code.UNAUTHENTICATED)
        bystander.deliver([v1.Batch(number=1)])
        ignored = self.server.wait_for_log("token ignored")
        self.assertEqual(ignored["where"], f"{self.file}:1")

    def test_a_file_that_is_rewritten_in_place_ends_no_stream(self):
        text = self.file.read_text()
        upload = Upload(self.admin).open(RIG)
        watch = self.admin.watch(rig_id=RIG)
        next(watch)
        for number, cut in enumerate([0, 40, len(text) - 2], 1):
            for state in (text[:cut], text):
                first_line = len(self.server.log)
                self.file.write_text(state)
                self.server.wait_for_log("tokens loaded", first_line)
                self.assertEqual(attempt(self.admin, "GetRig"), Code.OK)
            upload.deliver([still_batch(number, seconds=3)])
        while upload.estimates[-1] not in next(watch).estimates:
            pass

    def test_a_token_file_that_vanishes_opens_nothing(self):
        self.file.unlink()
        self.server.wait_for_log("tokens not reloaded")
        self.assertEqual(attempt(self.api(None), "GetRig"), Code.UNAUTHENTICATED)
        self.assertEqual(attempt(self.admin, "GetRig"), Code.OK)

    def test_no_token_is_stored_or_logged(self):
        attempt(self.api(self.admin_token + "x"), "GetRig")
        self.server.stop()
        self.assertNotIn(self.admin_token, self.file.read_text() + str(self.server.log))


class TlsTest(unittest.TestCase):
    def setUp(self):
        self.own, self.foreign = [
            make_certificates(self.enterContext(tempfile.TemporaryDirectory()))
            for _ in range(2)
        ]
        self.flags = ["--tls-cert", self.own / "server.pem"]
        self.flags += ["--tls-key", self.own / "server.key"]

    def list_rigs(self, server, trusted=None, identity=None):
        files = [trusted and trusted / "ca.pem"]
        files += [identity and identity / f"client.{kind}" for kind in ("key", "pem")]
        contents = [file and file.read_bytes() for file in files]
        tls = trusted and grpc.ssl_channel_credentials(*contents)
        return failure(Api(server.address, tls=tls).ListRigs)[0]

    def test_tls_admits_no_plain_text_and_takes_a_renewed_certificate(self):
        with Server(*self.flags) as server:
            self.assertEqual(self.list_rigs(server, self.own), Code.OK)
            self.assertEqual(self.list_rigs(server), Code.UNAVAILABLE)
            self.assertEqual(self.list_rigs(server, self.foreign), Code.UNAVAILABLE)
            for name in ("server.pem", "server.key"):
                shutil.copy(self.foreign / name, self.own)
            wait_until(lambda: self.list_rigs(server, self.foreign) == Code.OK)

    def test_mutual_tls_admits_only_its_authoritys_certificates(self):
        flags = [*self.flags, "--tls-client-ca", self.own / "ca.pem"]
        with Server(*flags) as server:
            self.assertEqual(self.list_rigs(server, self.own, self.own), Code.OK)
            self.assertEqual(self.list_rigs(server, self.own), Code.UNAUTHENTICATED)
            refusal = self.list_rigs(server, self.own, self.foreign)
            self.assertEqual(refusal, Code.UNAVAILABLE)
            check = run_server("health-check", "--listen", server.address, *flags)
            self.assertEqual(check.returncode, 0, check.stderr)

    def test_a_key_of_another_certificate_is_named(self):
        run = run_server(*self.flags, "--tls-key", self.foreign / "server.key",
                         "--store", "memory", "--listen", "127.0.0.1:0")
        self.assertEqual(run.returncode, 1)
        self.assertIn("--tls-key", run.stderr)

    def test_the_network_needs_tls_and_credentials_or_insecure(self):
        tokens = ["--tokens", self.own / "tokens"]
        make_token(tokens[1], "read")
        client_ca = ["--tls-client-ca", self.own / "ca.pem"]
        for flag in ("--listen", "--http"):
            for guards, environment, admitted in [
                ([], {}, False),
                (tokens, {}, False),
                (self.flags, {}, False),
                ([], {"RIGCAL_INSECURE": "false"}, False),
                ([], {"RIGCAL_INSECURE": "0"}, False),
                ([], {"RIGCAL_INSECURE": "true"}, True),
                (["--insecure"], {}, True),
                (self.flags + tokens, {}, True),
                (["--tokens-in-store"], {}, False),
                (self.flags, {"RIGCAL_TOKENS_IN_STORE": "false"}, False),
                (self.flags, {"RIGCAL_TOKENS_IN_STORE": "true"}, True),
                (self.flags + client_ca, {}, True),
            ]:
                with self.subTest(flag, guards=guards, environment=environment):
                    # The store fails next, so that no port is ever opened.
                    run = run_server(flag, "0.0.0.0:0", "--store", "none://", *guards,
                                     **environment)
                    self.assertEqual(run.returncode, 1 if admitted else 2)
                    self.assertIn("--store" if admitted else "--insecure", run.stderr)


if __name__ == "__main__":
    unittest.main()
