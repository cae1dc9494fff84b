"""The service's figures, for Prometheus."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, ProcessCollector, disable_created_metrics, make_wsgi_app
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..engine.outcome import Outcome
from .access_control import AccessControl
from .board import Board

disable_created_metrics()
_TOTALS = ("missed_plans", "handovers", "messages", "lost_messages")


class Metrics(Collector):
    def __init__(self, board: Board, access: AccessControl) -> None:
        self._board, self._access, self.registry = board, access, CollectorRegistry()
        self._totals = {
            name: Counter(f"fairbeam_{name}", f"The sum of {name} since the service started.", registry=self.registry)
            for name in _TOTALS
        }
        self._faults = Counter("fairbeam_faults", "Real faults, by cause.", ["cause"], registry=self.registry)
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

    def count(self, outcome: Outcome) -> None:
        for name, total in self._totals.items():
            total.inc(outcome.figures[name])
        for fault in outcome.faults:
            if fault.is_real:
                self._faults.labels(fault.cause).inc()

    def exposition(self, accept: str) -> tuple[bytes, dict[str, str]]:
        """A response's body and headers: OpenMetrics if the Accept header asks for it, and otherwise text."""
        headers: dict[str, str] = {}
        request = {"REQUEST_METHOD": "GET", "PATH_INFO": "/metrics", "HTTP_ACCEPT": accept}
        # The WSGI application is the one public way to negotiate that every supported prometheus_client has.
        body = make_wsgi_app(self.registry)(request, lambda status, given: headers.update(given))
        return b"".join(body), headers

    def collect(self) -> Iterator[Metric]:
        board, status = self._board, self._board.status()
        yield GaugeMetricFamily("fairbeam_healthy", "Whether slots are finishing.", board.healthy)
        yield GaugeMetricFamily("fairbeam_ready", "Whether slots are on time and agents answer.", board.trouble is None)
        yield GaugeMetricFamily("fairbeam_silent_agents", "Agents silent in the last slot.", board.silent_agents)
        yield GaugeMetricFamily("fairbeam_finished_slots", "Slots in the run folder.", status["finished_slots"])
        yield GaugeMetricFamily("fairbeam_followers", "Clients that follow the slots.", status["followers"])
        for name, value in status["figures"].items():
            yield GaugeMetricFamily(f"fairbeam_slot_{name}", f"The last slot's {name}.", value)
        refused = CounterMetricFamily("fairbeam_refused_requests", "By what they failed.", labels=["check"])
        for check, count in self._access.refused.items():
            refused.add_metric([check], count)
        yield refused
