"""The service's HTTP side: the live page and what it calls, the metrics, and the probes.

No cookie is used, and every call needs the token in a header. So another site in the same browser can send nothing
that counts, even before its origin is looked at.
"""

import asyncio
import html
import json
import logging
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from string import Template
from typing import Any

from aiohttp import web

from ...sims.errors import InputError, RunError
from ...sims.world import World
from ..engine.figures import FIGURES, FOOTNOTE, MARK
from ..results.conditions import scenario_notes
from ..results.report.map_data import run_data, world_data
from ..results.report.page import map_parts
from .access_control import MAX_REQUEST_BYTES, AccessControl
from .board import Board, cells_of
from .metrics import Metrics
from .steering import Accepted, Steering

_HERE = Path(__file__).parent
_CHARTED = ("geometric_mean_bps", "jain", "served_fraction", "missed_plans", "handovers", "gap")
_POLL_S = 20
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "X-Frame-Options": "DENY",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def _page(world: World, policy: str) -> bytes:
    cells, busiest = world.cells, world.cells.users.argmax()
    data = world_data(world) | {
        "runs": [run_data(world, policy)],
        "charts": [
            [name, FIGURES[name].title, FIGURES[name].unit.factor, MARK * FIGURES[name].served_only]
            for name in _CHARTED
        ],
        "busiest": [round(float(cells.lat_deg[busiest]), 2), round(float(cells.lon_deg[busiest]), 2)],
    }
    page = Template((_HERE / "live.html").read_text(encoding="utf-8")).substitute(
        map_parts(data, _HERE / "live.js"),
        policy=html.escape(policy),
        footnote=html.escape(FOOTNOTE),
        conditions=html.escape(" ".join(scenario_notes([world.scenario]))),
        population="" if world.scenario.population.file else "Population: GeoNames, CC BY 4.0.",
    )
    return page.encode(errors="replace")


def _whole(content: dict[str, Any], name: str) -> int | None:
    if content.get(name) is not None and type(content[name]) is not int:
        raise InputError(f"{name} must be a whole number.")
    return content.get(name)


def _action(path: str, content: Any) -> Callable[[Steering], Accepted]:
    """The bodies are those of control.proto, as JSON."""
    fields = {"/set": {"keys", "slot"}, "/start": {"keys", "slot", "slots"}, "/end": {"number", "slot"}}[path]
    if not isinstance(content, dict) or content.keys() - fields or not isinstance(content.get("keys", {}), dict):
        raise InputError(f"send a JSON object with {' and '.join(sorted(fields))}.")
    keys, (slot, slots, number) = content.get("keys", {}), (_whole(content, n) for n in ("slot", "slots", "number"))
    if path == "/end":
        return lambda steering: steering.end_event(-1 if number is None else number, slot)
    return lambda steering: steering.set(keys, slot) if path == "/set" else steering.start_event(keys, slot, slots)


class Web:
    def __init__(self, board: Board, access: AccessControl, metrics: Metrics, world: World, policy: str) -> None:
        self._board, self._access, self._metrics, self._html = board, access, metrics, _page(world, policy)
        self._probes: dict[str, Handler] = {"/healthz": self._health, "/readyz": self._readiness}

    async def start(self) -> int:
        """Returns the port."""
        app = web.Application(middlewares=[self._check_access], client_max_size=MAX_REQUEST_BYTES)
        reads = {"/": self._show, "/metrics": self._measure, "/status": self._status, "/slot": self._slot}
        app.add_routes(web.get(path, handler) for path, handler in (reads | self._probes).items())
        app.add_routes(web.post(path, self._change) for path in ("/set", "/start", "/end"))
        app.on_response_prepare.append(self._add_headers)
        silent = logging.Logger("fairbeam.http", logging.CRITICAL)  # a stranger's bad bytes must not fill the log
        self._runner = web.AppRunner(
            app, access_log=None, logger=silent, auto_decompress=False, handler_cancellation=True, shutdown_timeout=1
        )
        await self._runner.setup()
        ip, port = self._access.ip, self._access.listening.http_port
        try:
            await web.TCPSite(self._runner, ip, port, ssl_context=self._access.tls()).start()
        except OSError:
            raise self._access.cannot_listen("--http-port", port) from None
        return self._runner.addresses[0][1]

    async def stop(self) -> None:
        await self._runner.cleanup()

    async def _add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    @web.middleware
    async def _check_access(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        access, headers = self._access, request.headers
        if request.path in self._probes:  # a probe calls it by whatever address it has
            return await handler(request)
        if not access.is_ours(headers.get("Host", "")):
            raise web.HTTPForbidden(text="That is not this service's host name. Add it with --allow-host.")
        if not access.is_same_origin(headers.get("Origin"), headers["Host"]):
            raise web.HTTPForbidden(text="Other sites may not call this service.")
        # A browser cannot add a header when it opens the page.
        in_address = f"Bearer {request.query.get('token', '')}" if request.path == "/" else ""
        if not access.admits(headers.get("Authorization", in_address)):
            cure = "Send Authorization: Bearer TOKEN. For the page's address, run: fairbeam control DIR page"
            raise web.HTTPUnauthorized(text=cure, headers={"WWW-Authenticate": "Bearer"})
        if not access.has_room("change" if request.method == "POST" else "read"):
            raise web.HTTPTooManyRequests(text="Too many requests. Wait a second.", headers={"Retry-After": "1"})
        return await handler(request)

    async def _show(self, request: web.Request) -> web.Response:
        return web.Response(body=self._html, content_type="text/html", charset="utf-8")

    async def _health(self, request: web.Request) -> web.Response:
        return (
            web.Response(text="ok") if self._board.healthy else web.Response(status=503, text="no slots are finishing")
        )

    async def _readiness(self, request: web.Request) -> web.Response:
        trouble = self._board.trouble
        return web.Response(text="ok") if trouble is None else web.Response(status=503, text=trouble)

    async def _measure(self, request: web.Request) -> web.Response:
        body, headers = self._metrics.exposition(",".join(request.headers.getall("Accept", ())))
        return web.Response(body=body, headers=headers | {"Vary": "Accept"})

    async def _status(self, request: web.Request) -> web.Response:
        return web.json_response(self._board.status() | {"trouble": self._board.trouble})

    async def _slot(self, request: web.Request) -> web.Response:
        """The latest slot, once there is one after `after`, with the figures of those between."""
        after = request.query.get("after", "-1")
        if not (after.isascii() and after.removeprefix("-").isdecimal() and len(after) < 10):
            raise web.HTTPBadRequest(text="after must be a slot's number.")
        try:
            async with asyncio.timeout(_POLL_S):
                bulletin = await self._board.after(int(after)) and await self._board.after(None)
        except TimeoutError:
            return web.Response(status=204)
        if bulletin is None:
            raise web.HTTPGone(text="The service has stopped.")
        content = {
            "slot": bulletin.slot,
            "columns": await bulletin.form("cells", cells_of),
            "satellites": bulletin.satellites,
            "failed": bulletin.failed,
            "age_s": time.monotonic() - bulletin.began,
            "figures": [own for own in self._board.history if int(after) < own["slot"] <= bulletin.slot],
            "status": self._board.status(),
        }
        return web.json_response(content)

    async def _change(self, request: web.Request) -> web.Response:
        try:
            content = json.loads(await request.read())
        except (ValueError, RecursionError):
            raise web.HTTPBadRequest(text="The body is not JSON.") from None
        try:
            return web.json_response((await self._board.change(_action(request.path, content)))._asdict())
        except InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        except RunError as error:
            raise web.HTTPServiceUnavailable(text=str(error)) from None
