"""Connections, streams, and when a broken one is opened again."""

import ipaddress
import os
import random
import re
import threading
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
            message = f"cannot reach {self.address}: {message}"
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
        self.answered = False
        self._endpoint = endpoint
        self._silent = False
        try:
            metadata = endpoint.metadata()
            self._channel = endpoint.connect()
        except (OSError, ValueError) as error:
            # The files were good once, and may be in the middle of a renewal.
            raise Error("UNAVAILABLE", str(error)) from None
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
        self.answered = True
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


def is_transient(error: Error, answered: bool) -> bool:
    """Whether a new stream may fare better than one that ended like this."""
    # A full server may have room later; a message over a limit stays so.
    return error.code in _TRANSIENT or (
        error.code == "RESOURCE_EXHAUSTED" and not answered
    )


class Backoff:
    """Growing waits, spread out so that a fleet does not return all at once."""

    _SHORTEST_S = 0.1
    _LONGEST_S = 5.0

    def __init__(self) -> None:
        # Its own, so that a seeded program's numbers stay the same.
        self._random = random.Random()
        self.reset()

    def reset(self) -> None:
        self._limit_s = self._SHORTEST_S

    def next(self) -> float:
        wait_s = self._random.uniform(self._limit_s / 2, self._limit_s)
        self._limit_s = min(self._limit_s * 1.5, self._LONGEST_S)
        return wait_s
