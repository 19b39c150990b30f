"""Follows one rig or all over a link that may break."""

import logging
import threading
from collections import deque
from collections.abc import Callable

from . import _wire
from ._link import Endpoint, Link, Stream
from ._types import Error, Estimate, Event

_log = logging.getLogger("rigcal")


class Watcher:
    """An endless iterator of estimates and events. See Client.watch().

    After any break it reconnects with backoff and resumes: estimates may be
    skipped, but no event is missed or repeated. It raises an Error only when the
    server refuses the watch.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        rig_id: str,
        after_event_id: int | None,
        on_store_went_back: Callable[[], object] | None = None,
    ) -> None:
        self._link = Link(endpoint)
        self._on_store_went_back = on_store_went_back
        self._rig_id = rig_id
        self._cursor = after_event_id
        self._stream: Stream | None = None
        self._closed = threading.Event()
        self._news: deque[Estimate | Event] = deque()
        # A new stream begins with estimates that may have been delivered already.
        self._seen: dict[str, tuple[int, int, int]] = {}
        try:
            self._take(self._read())
        except BaseException:
            self.close()
            raise

    def __iter__(self) -> "Watcher":
        return self

    def __next__(self) -> Estimate | Event:
        while not self._closed.is_set():
            if self._news:
                return self._news.popleft()
            try:
                response = self._read()
            except Error as error:
                self._lose(error)
            else:
                self._take(response)
        self.close()
        raise StopIteration

    def close(self) -> None:
        """Ends the iteration, also from another thread."""
        self._closed.set()
        if (stream := self._stream) is not None:
            stream.close()

    def __enter__(self) -> "Watcher":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read(self) -> _wire.Message:
        if self._stream is None:
            request = _wire.message(
                "WatchRequest", rig_id=self._rig_id, after_event_id=self._cursor
            )
            self._stream = self._link.open("Watch", iter([request]))
        return self._stream.read()

    def _take(self, response: _wire.Message) -> None:
        self._link.on_response(progress=bool(response.events))
        if response.store_went_back:
            self._seen.clear()
        self._cursor = response.event_cursor
        for event in map(_wire.event, response.events):
            if event.type == "DELETED":
                self._seen.pop(event.rig_id, None)
            self._news.append(event)
        for estimate in response.estimates:
            findings = len(estimate.health.findings)
            version = (estimate.sequence, estimate.data_time_ns, findings)
            if self._seen.get(estimate.rig_id) != version:
                self._seen[estimate.rig_id] = version
                self._news.append(_wire.estimate(estimate))
        if response.store_went_back:
            _log.warning(
                "the server's store went back to an earlier state. What was delivered "
                "may be gone from it, and sequences may repeat"
            )
            if self._on_store_went_back is not None:
                self._on_store_went_back()

    def _lose(self, error: Error) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close()
        if self._closed.is_set():
            return
        if not self._link.is_transient(error):
            raise error
        self._closed.wait(self._link.lose(error))
