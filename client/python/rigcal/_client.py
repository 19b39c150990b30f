import dataclasses
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from . import _wire
from ._link import Endpoint, FilePath, ask
from ._types import (
    DriftThresholds,
    Error,
    Estimate,
    Event,
    ImuConfig,
    Rig,
    RigConfig,
    Samples,
    Speeds,
    Tolerances,
)
from ._uploader import Uploader, UploadStatus, check_trip_id
from ._watcher import Watcher


def _report_ignored(rig_id: str, status: UploadStatus) -> None:
    tally, removed = status.tally, status.removed_samples
    if tally.used < tally.received or removed:
        logging.getLogger("rigcal").warning(
            "rig %r did not use all samples: %s, and %d of removed IMUs",
            rig_id, tally, removed,
        )


def _names(imus: Sequence[ImuConfig | str], argument: str) -> list[str]:
    if isinstance(imus, str):
        raise ValueError(f"{argument} is {imus!r}, expected a list such as [{imus!r}]")
    return RigConfig(imus).imu_ids


class Client:
    """A rigcal-server at HOST:PORT. Making one does not touch the network.

    Any TLS argument turns TLS on. A token leaves this machine without TLS only
    with `insecure`. A server that is silent for `timeout` seconds counts as lost.
    A token in `token_file` can be rotated under uploaders and watchers.
    Failures raise Error, and wrong arguments ValueError. Thread-safe.
    """

    def __init__(
        self,
        address: str = "127.0.0.1:50051",
        *,
        token: str | None = None,
        token_file: FilePath | None = None,
        tls: bool = False,
        tls_ca_file: FilePath | None = None,
        tls_server_name: str | None = None,
        client_cert_file: FilePath | None = None,
        client_key_file: FilePath | None = None,
        insecure: bool = False,
        timeout: float = 20,
    ) -> None:
        self._endpoint = Endpoint(
            address,
            token,
            token_file,
            tls,
            tls_ca_file,
            tls_server_name,
            client_cert_file,
            client_key_file,
            insecure,
            timeout,
        )
        self._endpoint.check()

    def upload(
        self,
        rig_id: str,
        samples: Mapping[str, Samples],
        config: RigConfig | None = None,
        *,
        reset_if_changed: bool = False,
        on_estimate: Callable[[Estimate], object] | None = None,
        trip_id: str | None = None,
        speeds: Speeds | None = None,
    ) -> Estimate:
        """Uploads a whole recording, by IMU, and returns the final estimate.

        Without `config`, the first IMU is the base of a new rig. It fails at once if
        the server is away at the start, and waits for it if the link breaks later.
        Samples that are not used, or lost, are reported to the logger "rigcal".
        `speeds` are for a rig with a vehicle: see RigConfig.
        """
        if trip_id is not None:
            check_trip_id(trip_id)
        with self.uploader(
            rig_id,
            config or list(samples),
            reset_if_changed=reset_if_changed,
            on_estimate=on_estimate,
        ) as uploader:
            uploader.wait_until_connected()
            if trip_id is not None:
                uploader.begin_trip(trip_id)
            uploader.add_blocking(samples, speeds)
            estimate = uploader.flush()
            _report_ignored(rig_id, uploader.status)
            return estimate

    def uploader(
        self,
        rig_id: str,
        config: RigConfig | Sequence[str],
        *,
        reset_if_changed: bool = False,
        buffer_samples: int = 240_000,
        on_estimate: Callable[[Estimate], object] | None = None,
    ) -> Uploader:
        """Starts an upload of live samples, also without a network.

        `config` may be just the IMUs' names. A rig that exists matches them by name,
        adds new ones, and keeps its own order and base. With `reset_if_changed`, one
        that has other IMUs, sensor settings or vehicle takes this config and estimates
        afresh; its accepted calibration and alarm stay, unless the token is an admin's.
        `on_estimate` runs on the uploader's thread.
        """
        return Uploader(
            self._endpoint,
            rig_id,
            config if isinstance(config, RigConfig) else RigConfig(config),
            reset_if_changed,
            buffer_samples,
            on_estimate,
        )

    def watch(
        self,
        rig_id: str = "",
        *,
        after_event_id: int | None = None,
        on_store_went_back: Callable[[], object] | None = None,
    ) -> Watcher:
        """Follows one rig, which need not exist yet, or all.

        It begins with the current estimates, and fails at once if the server is away
        now. Events start from now, or after the one given; 0 gives all stored ones.

        `on_store_went_back` is called after a failover or a restored backup, before
        the items that follow it. What was delivered before may be gone from the
        store, and sequences may repeat.
        """
        return Watcher(self._endpoint, rig_id, after_event_id, on_store_went_back)

    def get(self, rig_id: str) -> Estimate:
        """The rig's current estimate."""
        rig = ask(self._endpoint, "GetRig", "Rig", rig_id=rig_id)
        if rig.damage:
            raise Error("DATA_LOSS", rig.damage)
        return _wire.estimate(rig.estimate)

    def rigs(self) -> Iterator[Rig]:
        return map(_wire.rig, self._list("ListRigs", "rigs"))

    def history(
        self,
        rig_id: str,
        *,
        start_time_ns: int | None = None,
        end_time_ns: int | None = None,
        accepted_only: bool = False,
        trip_number: int | None = None,
    ) -> Iterator[Estimate]:
        """Past estimates, from the start until just before the end in data time."""
        estimates = self._list(
            "ListHistory",
            "estimates",
            rig_id=rig_id,
            start_time_ns=start_time_ns,
            end_time_ns=end_time_ns,
            accepted_only=accepted_only,
            trip_number=trip_number,
        )
        return map(_wire.estimate, estimates)

    def trips(self, rig_id: str, *, newest_first: bool = False) -> Iterator[Estimate]:
        """The last estimate of each trip, whose `trip` describes it."""
        estimates = self._list(
            "ListTrips", "last_estimates", rig_id=rig_id, newest_first=newest_first
        )
        return map(_wire.estimate, estimates)

    def events(self, rig_id: str = "") -> Iterator[Event]:
        """Past events of one rig or all, the oldest first."""
        return map(_wire.event, self._list("ListEvents", "events", rig_id=rig_id))

    def accept(self, rig_id: str) -> Estimate:
        """Makes the present estimate the accepted calibration, which ends DRIFTED."""
        reply = ask(self._endpoint, "AcceptCalibration", "Estimate", rig_id=rig_id)
        return _wire.estimate(reply)

    def change_parts(
        self,
        rig_id: str,
        *,
        add: Sequence[ImuConfig | str] = (),
        remove: Sequence[str] = (),
        replace: Sequence[ImuConfig | str] = (),
        base: str = "",
    ) -> Estimate:
        """Changes the rig's IMUs. All else that was learnt and accepted stays.

        Those in `replace` have a new unit in the same seat. An ImuConfig in place of
        a name gives whole new settings, relative to the base before the change. No
        upload brings back those in `remove`.
        """
        reply = ask(
            self._endpoint,
            "ChangeParts",
            "Estimate",
            rig_id=rig_id,
            add=_names(add, "add"),
            remove=_names(remove, "remove"),
            replace=_names(replace, "replace"),
            base=base,
            settings=[
                _wire.imu_fields(imu)
                for imu in (*add, *replace)
                if isinstance(imu, ImuConfig)
            ],
        )
        return _wire.estimate(reply)

    def pin_thresholds(
        self,
        rig_id: str,
        *,
        drift_thresholds: DriftThresholds = DriftThresholds(),
        tolerances: Tolerances = Tolerances(),
        unpin: bool = False,
    ) -> Rig:
        """Fixes both against uploads, or with `unpin` lets those set them again.

        Here, a field that is None keeps the rig's present value.
        """
        reply = ask(
            self._endpoint,
            "PinThresholds",
            "Rig",
            rig_id=rig_id,
            drift_thresholds=dataclasses.asdict(drift_thresholds),
            tolerances=dataclasses.asdict(tolerances),
            unpin=unpin,
        )
        return _wire.rig(reply)

    def reset(self, rig_id: str) -> Estimate:
        """Forgets all that was learnt. History and events stay."""
        reply = ask(self._endpoint, "ResetRig", "Estimate", rig_id=rig_id)
        return _wire.estimate(reply)

    def delete(self, rig_id: str) -> None:
        """Removes the rig with its history and events."""
        ask(self._endpoint, "DeleteRig", "DeleteRigResponse", rig_id=rig_id)

    def _list(self, method: str, items: str, **request: Any) -> Iterator[_wire.Message]:
        while True:
            page = ask(self._endpoint, method, f"{method}Response", **request)
            yield from getattr(page, items)
            if not page.next_page_token:
                return
            request["page_token"] = page.next_page_token
