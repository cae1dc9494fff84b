"""The service's figures, for Prometheus."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, ProcessCollector, disable_created_metrics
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

    def collect(self) -> Iterator[Metric]:
        status = self._board.status()
        yield GaugeMetricFamily("fairbeam_healthy", "Whether slots are finishing.", self._board.healthy)
        yield GaugeMetricFamily("fairbeam_finished_slots", "Slots in the run folder.", status["finished_slots"])
        yield GaugeMetricFamily("fairbeam_followers", "Clients that follow the slots.", status["followers"])
        for name, value in status["figures"].items():
            yield GaugeMetricFamily(f"fairbeam_slot_{name}", f"The last slot's {name}.", value)
        refused = CounterMetricFamily("fairbeam_refused_requests", "By what they failed.", labels=["check"])
        for check, count in self._access.refused.items():
            refused.add_metric([check], count)
        yield refused
