"""Where the driver's thread and the servers meet. The driver only puts things down, so no client can hold it up."""

import asyncio
import queue
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import pyarrow as pa

from ...sims.errors import RunError
from ..engine.outcome import Outcome
from ..results.export import lit_beam_tables
from ..results.report.map_data import cell_data
from ..store.tables import BY_SLOT, schedule_table
from .steering import Accepted, Steering

_KEPT_SLOTS = 4
_KEPT_FIGURES = 360


@dataclass
class Bulletin:
    """One finished slot. Each form of it is made when a client first asks, once for all clients."""

    outcome: Outcome
    satellites: list[Any]
    failed: list[Any]
    """Both are tracks for the map."""
    began: float
    """When the slot started, by `time.monotonic()`."""
    _forms: dict[str, asyncio.Future[Any]] = field(default_factory=dict)

    @property
    def slot(self) -> int:
        return self.outcome.slot

    async def form(self, name: str, make: Callable[[Outcome], Any]) -> Any:
        if name not in self._forms:
            self._forms[name] = asyncio.ensure_future(asyncio.to_thread(make, self.outcome))
        return await asyncio.shield(self._forms[name])


def figures_of(outcome: Outcome) -> dict[str, float]:
    return {name: value for name, value in outcome.figures.items() if isinstance(value, int | float)}


def as_arrow(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table.combine_chunks())
    return sink.getvalue().to_pybytes()


def schedule_of(outcome: Outcome) -> bytes:
    return as_arrow(schedule_table(outcome))


def beams_of(outcome: Outcome) -> bytes:
    reception, truth = outcome.reception, outcome.reception.truth
    tables = lit_beam_tables(outcome.slot, reception.plans, reception.whole, truth.lasts, truth.rules, truth.staggered)
    return as_arrow(pa.concat_tables([BY_SLOT["beams"].empty_table(), *(own.cast(BY_SLOT["beams"]) for own in tables)]))


def cells_of(outcome: Outcome) -> str:
    return cell_data(outcome.reception.truth, outcome.schedule)


class _Request(NamedTuple):
    act: Callable[[Steering], Accepted]
    answer: Future[Accepted]


class Board:
    def __init__(self, loop: asyncio.AbstractEventLoop, slot_s: float) -> None:
        self._loop, self._slot_s = loop, slot_s
        self._requests: queue.SimpleQueue[_Request | None] = queue.SimpleQueue()
        self._slots: deque[Bulletin] = deque(maxlen=_KEPT_SLOTS)
        self._news, self._ended = asyncio.Event(), asyncio.Event()
        self._alive = time.monotonic()
        self.history: deque[dict[str, float]] = deque(maxlen=_KEPT_FIGURES)
        self.state, self.followers = "starting", 0
        self.facts: dict[str, Any] = {}
        """The rest of the status. The driver replaces it whole."""
        self.failure: str | None = None
        self.silent_agents, self.agents_trouble = 0, cast(str | None, None)
        """Of the last slot, as in `Alarms`."""

    # For the driver.

    def recall(self, slots: pa.Table) -> None:
        """Take in the figures of an earlier start."""
        for row in slots.slice(max(len(slots) - _KEPT_FIGURES, 0)).to_pylist():
            self.history.append({name: value for name, value in row.items() if isinstance(value, int | float)})

    def open(self) -> None:
        self.state, self._alive = "running", time.monotonic()

    def publish(self, bulletin: Bulletin) -> None:
        figures = {"slot": bulletin.slot} | figures_of(bulletin.outcome)
        self._alive = time.monotonic()
        self._loop.call_soon_threadsafe(self._pin, bulletin, figures)

    def _pin(self, bulletin: Bulletin, figures: dict[str, float]) -> None:
        self._slots.append(bulletin)
        self.history.append(figures)
        self._wake()

    def _wake(self) -> None:
        news, self._news = self._news, asyncio.Event()
        news.set()

    def serve_next(self, steering: Steering, wait_s: float, then: Callable[[], None]) -> None:
        """Carry out one request, if one comes in time, and call `then` before answering."""
        try:
            request = self._requests.get(timeout=wait_s)
        except queue.Empty:
            return
        if request is not None and request.answer.set_running_or_notify_cancel():
            try:
                accepted = request.act(steering)
            except Exception as error:  # whatever a request leads to, it is the client's trouble and not the run's
                request.answer.set_exception(error)
            else:
                then()
                request.answer.set_result(accepted)

    def end(self, failure: str | None) -> None:
        self.state, self.failure = "stopped", failure
        self._loop.call_soon_threadsafe(self._ended.set)
        self._loop.call_soon_threadsafe(self._wake)

    # For anyone, a signal's handler included.

    def ask_to_stop(self) -> None:
        if self.state == "running":
            self.state = "stopping"
            self._requests.put(None)

    # For the servers.

    @property
    def healthy(self) -> bool:
        """Whether slots are finishing. If not, a restart may help."""
        return self.state == "running" and time.monotonic() - self._alive < 3 * self._slot_s + 30

    @property
    def trouble(self) -> str | None:
        """Why the service is not ready. None if slots finish on time, and their agents really answer."""
        if self.state != "running":
            return f"the service is {self.state}"
        if (idle_s := time.monotonic() - self._alive) > 1.5 * self._slot_s + 2:
            return f"no slot has finished for {idle_s:.0f} s"
        return self.agents_trouble

    def status(self) -> dict[str, Any]:
        figures = {name: value for own in list(self.history)[-1:] for name, value in own.items() if name != "slot"}
        state = {"state": self.state, "ready": (trouble := self.trouble) is None, "trouble": trouble}
        return {**state, **self.facts, "followers": self.followers, "figures": figures}

    async def change(self, act: Callable[[Steering], Accepted]) -> Accepted:
        """A request that is given up before the driver has taken it changes nothing."""
        request = _Request(act, Future())
        answer, ended = asyncio.wrap_future(request.answer), asyncio.ensure_future(self._ended.wait())
        self._requests.put(request)
        try:
            await asyncio.wait([answer, ended], return_when=asyncio.FIRST_COMPLETED)
            if not answer.done():
                raise RunError("the service has stopped, and nothing was changed.")
            return answer.result()
        finally:
            answer.cancel()
            ended.cancel()

    async def after(self, slot: int | None) -> Bulletin | None:
        """The first slot kept after one, or with None the latest. It waits for one; None means that no more come."""
        while True:
            if later := [own for own in self._slots if slot is None or own.slot > slot]:
                return later[-1 if slot is None else 0]
            if self._ended.is_set():
                return None
            await self._news.wait()

    async def ended(self) -> None:
        await self._ended.wait()
