"""An OPC UA server, sampled at a fixed interval."""

from __future__ import annotations

import asyncio
import collections
import contextlib
import datetime as dt
import importlib.util
import logging
import math
import os
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from plantrec.errors import InputError, PlantrecError, did_you_mean, listing
from plantrec.readings.periods import GOOD, History, Reasons
from plantrec.readings.sources.address import CONNECT_SECONDS, Address
from plantrec.readings.sources.source import Batch, Position, Source, Unavailable, Wanted

KEPT_CELLS = 20_000_000  # samples wait in memory while the store is away
BROWSED = 20_000  # nodes searched for the tags that have no node id
SETTLE = 0.1  # seconds for a server that is part-way through writing one scan
AHEAD = 86_400  # seconds; one stamp from a clock that is far ahead would make all later ones look old
LONGEST_PAUSE = 60.0


class _Sample(NamedTuple):
    time: int  # microseconds from 1970, UTC
    values: np.ndarray
    codes: np.ndarray


class OpcUaSource(Source):
    """A thread samples the server, so that neither a slow solve nor a lost store leaves a gap.

    A period has the newest source timestamp of its values. While no timestamp advances, there is no new
    period.
    """

    key = "OPC UA"
    keeps_history = False

    def __init__(
        self, address: Address, wanted: Wanted, nodes: Mapping[str, str], poll: float, max_age: float
    ) -> None:
        if importlib.util.find_spec("asyncua") is None:
            raise InputError(f'{address.name} needs the OPC UA client: pip install "plantrec[opcua]"')
        self.name, self._address, self._wanted = address.name, address, wanted
        self._names, self._poll, self._max_age = [*wanted.tags, *wanted.extra], poll, max_age
        for tag in set(nodes).difference(self._names):
            raise InputError(
                f'[monitor.nodes]: the case has no sensor "{tag}".{did_you_mean(tag, self._names)}'
            )
        self._ids, self._reasons = dict(nodes), Reasons()
        self._samples: collections.deque[_Sample] = collections.deque(
            maxlen=KEPT_CELLS // (len(self._names) + 40)
        )
        self._lock, self._tried, self._stop = threading.Lock(), threading.Event(), threading.Event()
        self._failure: PlantrecError | None = None
        self._absent: tuple[str, ...] = ()
        self._newest = 0
        self._thread = threading.Thread(target=lambda: asyncio.run(self._sample()), daemon=True)

    def read(self, position: Position) -> Batch | None:
        if self._thread.ident is None:
            # Its log repeats our messages, with the login.
            logging.getLogger("asyncua").setLevel(logging.CRITICAL)
            self._thread.start()
        self._tried.wait()
        with self._lock:
            while self._samples and self._samples[0].time <= position.get("time", 0):
                self._samples.popleft()
            samples, reasons = list(self._samples), self._reasons.texts
        if not samples:
            if self._failure:
                raise self._failure
            return None
        times, values, codes = (np.array(column) for column in zip(*samples, strict=True))
        tags, options = self._wanted.tags, self._wanted.options
        extra = {
            name: at for at, name in enumerate(self._names) if at >= len(tags) and name not in self._absent
        }
        absent = tuple(tag for tag in tags if tag in self._absent)
        lacking = f"{self.name} has no node for {listing(absent)}. Give the ids under [monitor.nodes]."
        history = History(
            tags=tags,
            kind="stamp",
            times=times.astype("int64").view("datetime64[us]"),
            values=values[:, : len(tags)],
            codes=codes[:, : len(tags)],
            reasons=reasons,
            warnings=(lacking,) if absent else (),
            extra={name: values[:, at] for name, at in extra.items()},
            extra_codes={name: codes[:, at] for name, at in extra.items()},
            absent=absent,
            timezone=(options and options.timezone) or "UTC",
        )
        return Batch(history, {"time": samples[-1].time})

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(CONNECT_SECONDS)

    async def _sample(self) -> None:
        pause = 0.25
        while not self._stop.is_set():
            try:
                await self._session()
            except InputError as error:
                self._failure = error
            except Exception as error:  # the client raises many kinds, and none may end the sampling
                pause = 0.25 if self._failure is None else min(2 * pause, LONGEST_PAUSE)
                cause = self._address.cause(error)
                if not self._newest and any(
                    word in cause for word in ("BadUserAccessDenied", "BadIdentityToken")
                ):
                    self._failure = InputError(
                        f"{self.name} refuses the login. Set PLANTREC_SOURCE_USER and "
                        "PLANTREC_SOURCE_PASSWORD."
                    )
                else:
                    self._failure = Unavailable(f"Cannot read {self.name}: {cause}.")
            self._tried.set()
            await asyncio.to_thread(self._stop.wait, pause)

    async def _session(self) -> None:
        from asyncua import Client

        client, url = Client(self.name, timeout=CONNECT_SECONDS), self._address.url
        if url.username:
            client.set_user(url.username)
            client.set_password(url.password or "")
        if security := os.environ.get("PLANTREC_OPCUA_SECURITY"):
            client.application_uri = os.environ.get("PLANTREC_OPCUA_APPLICATION", client.application_uri)
            try:
                await client.set_security_string(security)
            except (ValueError, AttributeError, FileNotFoundError):
                raise InputError(
                    "PLANTREC_OPCUA_SECURITY must be Policy,Mode,certificate file,key file."
                ) from None
        await client.connect()
        try:
            nodes = await self._nodes(client)
            while not self._stop.is_set():
                found = await client.read_attributes(list(nodes.values()))
                for _ in range(5):  # a scan that is half written would pair new values with old ones
                    stamps = [value.SourceTimestamp for value in found]
                    if len(set(stamps)) == 1:
                        break
                    await asyncio.sleep(min(SETTLE, self._poll / 4))
                    found = await client.read_attributes(list(nodes.values()))
                    if stamps == [value.SourceTimestamp for value in found]:
                        break
                self._keep(dict(zip(nodes, found, strict=True)))
                self._failure = None
                self._tried.set()
                await asyncio.to_thread(self._stop.wait, self._poll)
        finally:
            with contextlib.suppress(Exception):
                await client.disconnect()

    async def _nodes(self, client: Any) -> dict[str, Any]:
        """Each name's node: by its id, or else the one variable under Objects that has the name."""
        from asyncua import ua

        nodes = {}
        for name, text in self._ids.items():
            try:
                nodes[name] = client.get_node(ua.NodeId.from_string(text))
            except ua.UaError:
                raise InputError(
                    f'[monitor.nodes], {name}: "{text}" is not a node id like "ns=2;s=FI101".'
                ) from None
        sought = {name.casefold(): name for name in self._names if name not in nodes}
        for child in await _variables(client) if sought else ():
            if name := sought.get((child.BrowseName.Name or "").casefold(), ""):
                if name in nodes:
                    raise InputError(
                        f'{self.name} has several variables named "{name}", such as '
                        f"{child.NodeId.to_string()} and {nodes[name].nodeid.to_string()}. Give the right "
                        "one under [monitor.nodes]."
                    )
                nodes[name] = client.get_node(child.NodeId)
        if not nodes:
            raise InputError(
                f"{self.name} has no variable named like a sensor of the case. Give the node ids under "
                f'[monitor.nodes], like "{self._names[0]}" = "ns=2;s=...".'
            )
        self._absent = tuple(name for name in self._names if name not in nodes)
        return nodes

    def _keep(self, found: Mapping[str, Any]) -> None:
        now = dt.datetime.now(dt.UTC)
        stamps = {
            name: _microseconds(value.SourceTimestamp or value.ServerTimestamp or now)
            for name, value in found.items()
        }
        limit = _microseconds(now) + AHEAD * 10**6
        # A bad value is stamped by the server, on another clock than that of the readings.
        good = [stamps[name] for name, value in found.items() if value.StatusCode.is_good()]
        sourced = [stamps[name] for name, value in found.items() if value.SourceTimestamp]
        time = max((stamp for stamp in good or sourced if stamp <= limit), default=0)
        if time <= self._newest:
            if min(good, default=0) > limit:
                raise InputError(
                    f"The timestamps of {self.name} are over a day ahead of this computer's clock."
                )
            return
        values, codes = np.full(len(self._names), np.nan), np.zeros(len(self._names), np.uint16)
        with self._lock:
            for at, name in enumerate(self._names):
                reason = (
                    self._fault(found[name], (time - stamps[name]) / 1e6)
                    if name in found
                    else "not on the server"
                )
                codes[at] = self._reasons.code(reason)
                if codes[at] == GOOD:
                    values[at] = found[name].Value.Value
            self._samples.append(_Sample(time, values, codes))
        self._newest = time

    def _fault(self, value: Any, age: float) -> str:
        if not value.StatusCode.is_good():
            return f"status {value.StatusCode.name}"
        if not isinstance(number := value.Value and value.Value.Value, int | float) or not math.isfinite(
            number
        ):
            return "not a number"
        if age < 0:
            return "its timestamp is in the future"
        return f"stale: over {self._max_age:g} s older than the newest value" if age > self._max_age else ""


async def _variables(client: Any) -> list[Any]:
    """The descriptions of the variables under Objects, apart from those of the standard itself."""
    from asyncua import ua

    queue, found = collections.deque([client.nodes.objects]), dict[Any, Any]()
    while queue and len(found) < BROWSED:
        for child in await queue.popleft().get_children_descriptions():
            if child.NodeId.NamespaceIndex != 0 and child.NodeId not in found:
                found[child.NodeId] = child
                if child.NodeClass == ua.NodeClass.Object:
                    queue.append(client.get_node(child.NodeId))
    return [child for child in found.values() if child.NodeClass == ua.NodeClass.Variable]


def _microseconds(stamp: dt.datetime) -> int:
    since = stamp.replace(tzinfo=stamp.tzinfo or dt.UTC) - dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
    return since // dt.timedelta(microseconds=1)
