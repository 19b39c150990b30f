"""Connections, streams, and when a broken one is opened again."""

import ipaddress
import logging
import os
import random
import re
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import grpc

from . import _wire
from ._types import Error
from ._wire import Message

FilePath = str | os.PathLike[str]
_SERVICE = "/rigcal.v1.CalibrationService/"
# Proxies report a broken stream as any of these.
_TRANSIENT = {"UNAVAILABLE", "DEADLINE_EXCEEDED", "UNKNOWN", "INTERNAL", "CANCELLED"}
# A restart is bridged within a fraction of a second, and a long outage within a few
# seconds of its end.
_SHORTEST_WAIT_S = 0.1
_LONGEST_WAIT_S = 5.0
# A minute by default, which is how long Kubernetes takes to update a Secret.
_TIMEOUTS_PER_ROTATION = 3
_log = logging.getLogger("rigcal")


def _read(path: FilePath | None) -> bytes | None:
    return None if path is None else Path(path).read_bytes()


@dataclass(frozen=True)
class Endpoint:
    """Client's arguments. Files are read again for each connection."""

    address: str
    token: str | None = field(repr=False)
    token_file: FilePath | None
    tls: bool
    tls_ca_file: FilePath | None
    tls_server_name: str | None
    client_cert_file: FilePath | None
    client_key_file: FilePath | None
    insecure: bool
    timeout: float

    def check(self) -> None:
        if not re.fullmatch(r"([\w.-]+|\[[\w:.%]+\]):\d{1,5}", self.address):
            raise ValueError(f"address is {self.address!r}, expected HOST:PORT")
        if (self.client_cert_file is None) != (self.client_key_file is None):
            raise ValueError("mutual TLS needs client_cert_file and client_key_file")
        if not self.timeout > 0:
            raise ValueError(f"timeout is {self.timeout}, expected seconds above 0")
        protected = self._credentials() is not None or self._is_loopback()
        if self.metadata() and not protected and not self.insecure:
            raise ValueError(
                f"the token would travel to {self.address} unencrypted. Pass "
                "tls=True, or insecure=True if the network is trusted"
            )

    def metadata(self) -> list[tuple[str, str]]:
        token = self.token
        if self.token_file is not None:
            token = Path(self.token_file).read_text()
            if not token.strip():
                raise ValueError(f"{self.token_file} holds no token")
        elif not token:
            return []
        if not re.fullmatch(r"[!-~]+", token.strip()):
            raise ValueError("the token must be one word of printable ASCII")
        return [("authorization", f"Bearer {token.strip()}")]

    def connect(self) -> Any:
        """A channel of its own, which inherits no frozen peer and no backoff."""
        options: list[tuple[str, int | str]] = [
            ("grpc.use_local_subchannel_pool", 1),
            ("grpc.enable_retries", 0),
            ("grpc.service_config_disable_resolution", 1),
            ("grpc.enable_http_proxy", int(not self._is_loopback())),
        ]
        if self.tls_server_name:
            options.append(("grpc.ssl_target_name_override", self.tls_server_name))
        credentials = self._credentials()
        if credentials is None:
            return grpc.insecure_channel(f"dns:///{self.address}", options)
        return grpc.secure_channel(f"dns:///{self.address}", credentials, options)

    def explain(self, error: Any) -> Error:
        """Turns a grpc.RpcError into ours."""
        code, message = error.code().name, error.details() or ""
        if code == "UNIMPLEMENTED":
            message = f"{self.address} is not a rigcal-server, or an older one"
        elif code in _TRANSIENT:
            # Others are the words of a server that was reached.
            unreached = re.search("failed to connect|DNS resolution", message)
            message = f"{'cannot reach ' if unreached else ''}{self.address}: {message}"
        return Error(code, message)

    def _credentials(self) -> Any:
        files = (self.tls_ca_file, self.client_key_file, self.client_cert_file)
        if not (self.tls or self.tls_server_name or any(files)):
            return None
        return grpc.ssl_channel_credentials(*map(_read, files))

    def _is_loopback(self) -> bool:
        host = self.address.rpartition(":")[0].strip("[]")
        try:
            return ipaddress.ip_address(host).is_loopback
        except ValueError:
            return host.lower() == "localhost"


def _method(channel: Any, kind: str, name: str, response: str) -> Any:
    return getattr(channel, kind)(
        _SERVICE + name,
        request_serializer=lambda request: request.SerializeToString(),
        response_deserializer=_wire.message_class(response).FromString,
    )


def ask(endpoint: Endpoint, name: str, response: str, **request: Any) -> Message:
    """One unary call, tried once."""
    with endpoint.connect() as channel:
        try:
            return _method(channel, "unary_unary", name, response)(
                _wire.message(f"{name}Request", **request),
                metadata=endpoint.metadata(),
                timeout=endpoint.timeout,
            )
        except grpc.RpcError as error:
            raise endpoint.explain(error) from None


class Stream:
    """One streaming call on a connection of its own. Every end is an Error."""

    def __init__(self, endpoint: Endpoint, name: str, requests: Iterator[Message]):
        self._endpoint = endpoint
        self._silent = False
        metadata = endpoint.metadata()
        self._channel = endpoint.connect()
        method = _method(self._channel, "stream_stream", name, f"{name}Response")
        self._call = method(requests, metadata=metadata)

    def read(self) -> Message:
        watchdog = threading.Timer(self._endpoint.timeout, self._give_up)
        watchdog.daemon = True
        watchdog.start()
        try:
            response = next(self._call)
        except StopIteration:
            raise Error("UNAVAILABLE", "the server ended the stream") from None
        except grpc.RpcError as error:
            if not self._silent:
                raise self._endpoint.explain(error) from None
            raise Error(
                "UNAVAILABLE",
                f"{self._endpoint.address}: no answer for {self._endpoint.timeout} s",
            ) from None
        finally:
            watchdog.cancel()
        return response

    def cancel(self) -> None:
        """May be called from any thread."""
        self._call.cancel()

    def close(self) -> None:
        self._call.cancel()
        self._channel.close()

    def _give_up(self) -> None:
        self._silent = True
        self.cancel()


class Link:
    """Follows the streams of one uploader or watcher, and logs why they end."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._ever_answered = False
        self._answered_at: float | None = None  # Of the present stream.
        self._refused_at: float | None = None  # The first since the last response.
        self._logged_cause = ""
        self._wait_limit_s = _SHORTEST_WAIT_S
        # Its own, so that a seeded program's numbers stay the same.
        self._random = random.Random()

    def open(self, name: str, requests: Iterator[Message]) -> Stream:
        try:
            return Stream(self._endpoint, name, requests)
        except (OSError, ValueError) as error:
            # The files were good once, and may be in the middle of a renewal.
            code = "UNAUTHENTICATED" if self._token_may_be_rotating() else "UNAVAILABLE"
            raise Error(code, str(error)) from None

    def on_response(self, progress: bool) -> None:
        """An opening or a heartbeat is no progress."""
        now = time.monotonic()
        if self._answered_at is None:
            self._answered_at = now
        # A stream that has lasted this long is no part of a tight loop.
        if progress or now - self._answered_at >= _LONGEST_WAIT_S:
            self._wait_limit_s = _SHORTEST_WAIT_S
        self._ever_answered = True
        self._refused_at = None
        self._logged_cause = ""

    def is_transient(self, error: Error) -> bool:
        """Whether a new stream may fare better than this one, which ended so."""
        if error.code == "RESOURCE_EXHAUSTED":
            # A full server may have room later, and an earlier server ends any stream
            # so when another fills its buffers. Only an oversized message stays so.
            return self._answered_at is None or "larger than" not in error.message
        if error.code == "UNAUTHENTICATED":
            return self._token_may_be_rotating()
        return error.code in _TRANSIENT

    def is_shut_out(self, error: Error) -> bool:
        """Whether its token has been refused for longer than a rotation takes."""
        if error.code != "UNAUTHENTICATED" or self._refused_at is None:
            return False
        rotation_s = _TIMEOUTS_PER_ROTATION * self._endpoint.timeout
        return time.monotonic() - self._refused_at >= rotation_s

    def lose(self, error: Error) -> float:
        """Ends the stream for a transient cause, and returns the wait for the next.

        Waits grow, and are spread so that a fleet does not return all at once.
        """
        self._answered_at = None
        refused = error.code == "UNAUTHENTICATED"
        if refused and self._refused_at is None:
            self._refused_at = time.monotonic()
        cause = re.sub(r"\d", "", str(error))
        if self._ever_answered and cause != self._logged_cause:
            self._logged_cause = cause
            if refused:
                _log.warning(
                    "not admitted (%s); trying again with what %s holds",
                    error, self._endpoint.token_file,
                )
            else:
                _log.warning("lost the server (%s); trying until it is back", error)
        wait_s = self._random.uniform(self._wait_limit_s / 2, self._wait_limit_s)
        self._wait_limit_s = min(self._wait_limit_s * 1.5, _LONGEST_WAIT_S)
        return wait_s

    def _token_may_be_rotating(self) -> bool:
        return self._ever_answered and self._endpoint.token_file is not None
