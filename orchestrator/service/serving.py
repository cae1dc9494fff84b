"""`fairbeam serve`: run in real time until told to stop, into a run folder, with the servers open."""

import contextlib
import dataclasses
import gc
import os
import signal
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...agents.base import Policy
from ...sims.arrays import Ints
from ...sims.building import build_world
from ...sims.errors import InputError, RunError
from ...sims.network.delivery import CONTROLLER
from ...sims.scenario.keys import Scenario
from ...sims.world import Sky, World
from ..distributed.certificates import names_in
from ..distributed.transport import Loop, host_and_port
from ..engine.kernels import compiling_ahead
from ..engine.outcome import Outcome
from ..engine.reach import warn_before_running
from ..engine.realtime import RealTime
from ..engine.runtime import Runtime, RuntimeLost
from ..engine.settings import settings_for
from ..results.report.map_data import satellite_data
from ..results.report.page import write_report
from ..store.changes import drop_torn_change
from ..store.folder import Run
from ..store.retention import Retention, hours_to_keep
from ..store.tables import cells_table
from ..store.worlds import check_same_world
from ..store.writer import RUN_FILES, RunWriter, check_free, locked, write_whole
from ..studies.resuming import catch_up, interruptions_of
from ..studies.runtimes import Options, started_runtime
from .access_control import AccessControl, Listening
from .board import Board, Bulletin, as_arrow
from .disk_use import DiskForecast
from .grpc_api import GrpcApi
from .memory import give_back_memory, keep_no_spare_memory
from .metrics import Metrics
from .service_info import SERVICE_INFO, ServiceInfo
from .steering import Steering, live_keys
from .web import Web


@dataclass(frozen=True)
class Order:
    """What the user asked for."""

    folder: Path
    scenario: Scenario
    policy: Policy
    options: Options
    listening: Listening
    slots: int | None = None
    """It stops by itself once the folder has so many."""
    on_open: Callable[[ServiceInfo, int], None] = lambda info, slot: None
    keep_hours: float | None = None
    """For how long the bulky tables are kept. None leaves it as the folder has it."""


def serve(order: Order) -> Run:
    order.options.runtime_for(order.scenario)
    folder, access = order.folder, AccessControl(order.listening)
    hours_to_keep(order.keep_hours, _stored(order))  # both check, before the lock makes the folder
    with locked(folder):
        stored = _stored(order)
        access.check_ports()
        with compiling_ahead():
            if stored and stored.has_world:
                scenario = stored.scenario.model_copy(update={"cluster": order.scenario.cluster})
                world = dataclasses.replace(stored.world, scenario=scenario)
            else:
                world = build_world(order.scenario)
        (folder / SERVICE_INFO).unlink(missing_ok=True)  # that of a service that was killed
        # Ray starts first, because it forks, which a process with a gRPC server must not.
        with contextlib.ExitStack() as ray:
            kind, runtime = ray.enter_context(started_runtime(order.options, order.scenario))
            with _servers(world, order.policy.name, access, folder) as servers:
                with ray.pop_all():
                    run = _Service(order, world, stored, servers).run(runtime, kind)
                if run.finished_slots:
                    write_report([run], folder / "report.html")
    return run


def _stored(order: Order) -> Run | None:
    """The run to go on with, if there is one."""
    if not (order.folder / "run.json").exists():
        check_free(order.folder, (*RUN_FILES, SERVICE_INFO, "report.html"), "Choose another --out.")
        return None
    run = Run(order.folder)
    if not run.served:
        raise InputError(
            f"{run.path}: it holds a run that no service made, and nothing was changed. Choose another --out."
        )
    if run.policy != order.policy.name:
        raise InputError(f"{run.path}: it holds a run of {run.policy}, not {order.policy.name}. Choose another --out.")
    if order.slots is not None and order.slots <= run.finished_slots:
        raise InputError(f"--slots: {run.path} has {run.finished_slots} slots already. Give more, or leave it out.")
    check_same_world(run, order.scenario.model_copy(update={"slots": run.scenario.slots}))
    return run


@dataclass(frozen=True)
class _Servers:
    board: Board
    metrics: Metrics
    api: GrpcApi
    open: Callable[[], ServiceInfo]
    """Says that the clock runs."""


@contextlib.contextmanager
def _servers(world: World, policy: str, access: AccessControl, folder: Path) -> Iterator[_Servers]:
    """They outlast the runtime and the report, so that Stop is answered at the very end."""
    with contextlib.ExitStack() as stack:
        loop = stack.enter_context(contextlib.closing(Loop()))
        board = Board(loop.loop, world.scenario.slot_s)
        board.facts = {"policy": policy, "finished_slots": 0}
        metrics, api = Metrics(board, access), GrpcApi(board, access, as_arrow(cells_table(world.cells, 0)))
        addresses = []
        for server in (api, Web(board, access, metrics, world, policy)):
            addresses.append(host_and_port(access.local_ip, loop.wait_for(server.start())))
            stack.callback(lambda server=server: loop.wait_for(server.stop()))
        info = ServiceInfo(addresses[0], addresses[1], access.token, os.getpid())
        if access.identity is not None and access.trusted is not None:
            name = names_in(access.identity.certificate)[0].replace("*", "any")
            info = dataclasses.replace(info, certificate=access.trusted.decode("latin-1"), server_name=name)

        def open_to_clients() -> ServiceInfo:
            board.open()
            loop.wait_for(api.tell_health())
            write_whole(folder / SERVICE_INFO, info.write)
            return info

        failure = "the service was cut short."
        try:
            yield _Servers(board, metrics, api, open_to_clients)
            failure = None
        except (InputError, RunError) as error:
            failure = f"the service failed: {error}"
            raise
        finally:
            (folder / SERVICE_INFO).unlink(missing_ok=True)
            board.end(failure)


@contextlib.contextmanager
def _stopped_by_signals(board: Board) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM ends the run in good order, and a second cuts it short."""

    def stop(*_: Any) -> None:
        if board.state != "running":
            raise KeyboardInterrupt
        board.ask_to_stop()

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _tracks(sky: Sky, slot: int, satellites: Ints) -> list[list[Any]]:
    """For the map: each satellite that still flies, and where it is at the slot's start and at its end."""
    ends = zip(*(satellite_data(sky, end, satellites) for end in (slot, slot + 1)), strict=True)
    return [[*start, *end[2:]] for start, end in ends if np.isfinite([*start[2:], *end[2:]]).all()]


class _Service:
    def __init__(self, order: Order, world: World, stored: Run | None, servers: _Servers) -> None:
        self._order, self._stored, self._servers, self._board = order, stored, servers, servers.board
        self._sky, self._first = Sky(world), stored.finished_slots if stored else 0
        self._interruptions = interruptions_of(stored, restarting=True)
        self._keep_hours, self._kept_from = hours_to_keep(order.keep_hours, stored), stored.kept_from if stored else 0

    def run(self, runtime: Runtime, kind: str) -> Run:
        order, sky = self._order, self._sky
        settings = dataclasses.replace(
            settings_for(sky.world.scenario, order.policy, realtime=True), survives_errors=True
        )
        warn_before_running(sky.world, settings)
        self._clock = clock = RealTime(sky, settings, runtime, end=None)
        self._steering = Steering(sky, clock, settings, order.folder)
        if self._stored and self._first:
            catch_up(clock.judge, sky, self._stored)
            self._board.recall(self._stored.table("slots"))
        clock.prepare(self._first)
        facts = {"policy": order.policy.name, "compared": [order.policy.name], "runtime": kind, "realtime": True}
        facts |= {"policy_kind": order.policy.kind, "served": True, "interruptions": self._interruptions}
        hours, scenario = self._keep_hours, sky.world.scenario
        facts |= {"keep_hours": hours, "kept_from": self._kept_from}
        self._writer = RunWriter(order.folder, sky.world, facts, self._first)
        self._retention = Retention(order.folder, self._writer, scenario, hours) if hours else None
        self._forecast = DiskForecast(order.folder, scenario, self._first, hours)
        drop_torn_change(order.folder)
        self._stored = None
        gc.freeze()
        keep_no_spare_memory()
        with _stopped_by_signals(self._board):
            clock.start()
            self._post_status()
            order.on_open(self._servers.open(), self._first)
            try:
                for outcome in clock.outcomes(self._wait):
                    self._record(outcome)
                    if self._board.state != "running" or self._writer.finished == order.slots:
                        break
            except RuntimeLost as error:
                self._finish()
                (order.folder / SERVICE_INFO).unlink(missing_ok=True)  # now, since Ray may yet end this process
                raise RuntimeLost(f"{error} {order.folder} is whole: serve it again to go on.") from None
            return self._finish()

    def _finish(self) -> Run:
        self._board.ask_to_stop()
        return self._writer.finish() if self._writer.finished else Run(self._order.folder)

    def _wait(self, seconds: float) -> bool:
        self._board.serve_next(self._steering, seconds, then=self._post_status)
        return self._board.state == "running"

    def _record(self, outcome: Outcome) -> None:
        """A slot is in the folder before any client hears of it."""
        sky, slot, satellites = self._sky, outcome.slot, outcome.reception.truth.own_links.satellites
        if not self._writer.add(outcome):
            self._writer.flush()
        self._servers.metrics.count(outcome)
        self._board.silent_agents, self._board.agents_trouble = self._clock.alarms.silent, self._clock.alarms.trouble
        self._post_status()
        failed = np.array(sorted(sky.faults(slot).down(slot * outcome.slot_s) - {CONTROLLER}), np.int64)
        began = time.monotonic() - self._clock.now_s() + slot * outcome.slot_s
        self._board.publish(Bulletin(outcome, _tracks(sky, slot, satellites), _tracks(sky, slot, failed), began))
        self._writer.save(lambda: {"judge": self._clock.judge.snapshot()})
        self._forecast.watch(slot)
        if self._retention:
            self._retention.prune()
            self._board.facts = self._board.facts | {"kept_from": self._writer.kept_from}
        sky.timeline.forget_before(slot)
        give_back_memory()

    def _post_status(self) -> None:
        steering, scenario = self._steering, self._sky.world.scenario
        events = {number: event.model_dump(exclude_none=True) for number, event in steering.events().items()}
        processes = self._clock.processes(self._writer.finished)
        steering.pending.forget_before(self._writer.finished)
        self._servers.api.post_pending(pending := steering.pending.listed())
        self._board.facts = {
            "policy": self._order.policy.name,
            "finished_slots": self._writer.finished,
            "kept_from": self._writer.kept_from,
            "pending_changes": len(pending),
            "slot_s": scenario.slot_s,
            "interruptions": len(self._interruptions),
            "keys": live_keys(self._sky.timeline.at(steering.open_slot())),
            "events": [{"number": number, "keys": keys} for number, keys in events.items()],
            "agents": [{"id": name, "address": at, "pid": pid} for name, (at, pid) in sorted(processes.items())],
        }
