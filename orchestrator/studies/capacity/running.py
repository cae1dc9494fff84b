"""Making a batch of trials on either runtime, each only once."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import cached_property
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ....sims.threads import thread_count
from ...build import build_digest
from ...store.writer import write_table
from ..points import on_ray
from ..runtimes import Options, started_ray
from .load import Load
from .trial import Probe, Trial, run_trial

_MOST_THREADS = 2
"""A trial's own kernels use every core. A second trial fills the gaps between them, and more would only cost memory."""
_COLUMNS = ("cell", "users", "throughput_bps", "limit", "gateway")


class Trials(contextlib.ExitStack):
    """Those that this build has left in the folder are read. Ray starts with the first that is not there."""

    def __init__(self, load: Load, folder: Path, options: Options) -> None:
        super().__init__()
        self._load, self._folder, self._options = load, folder, options

    def measure(self, probes: Sequence[Probe], progress: Callable[[int], None] = lambda count: None) -> list[Trial]:
        """`progress` is told how many are done."""
        trials = {probe: trial for probe in probes if (trial := self._read(probe))}
        for trial in self._run([probe for probe in dict.fromkeys(probes) if probe not in trials]):
            write_table(self._path(trial.probe), pa.table({name: getattr(trial, name) for name in _COLUMNS}))
            trials[trial.probe] = trial
            progress(sum(probe in trials for probe in probes))
        return [trials[probe] for probe in probes]

    def _path(self, probe: Probe) -> Path:
        kind = "scout" if probe.scouting else "trial"
        return self._folder / f"{kind}-{probe.slot}-{probe.users}-{build_digest()[:12]}.parquet"

    def _read(self, probe: Probe) -> Trial | None:
        try:
            table = pq.ParquetFile(self._path(probe)).read()
            return Trial(probe, self._load.count(probe.users), *(table[name].to_numpy() for name in _COLUMNS))
        except (OSError, KeyError, pa.ArrowException):
            return None

    @cached_property
    def _threads(self) -> ThreadPoolExecutor | None:
        """None on Ray."""
        if self.enter_context(started_ray(self._options, self._load.full.scenario)):
            return None
        threads = ThreadPoolExecutor(min(thread_count(), _MOST_THREADS))
        self.callback(threads.shutdown, cancel_futures=True)
        return threads

    def _run(self, probes: Sequence[Probe]) -> Iterator[Trial]:
        if not probes:
            return
        if self._threads is None:
            jobs = ((probe, (self._load, probe)) for probe in probes)
            yield from (trial for _, trial in on_ray(run_trial, jobs, self._load.full.scenario.cluster.timeout_s * 3))
        else:
            futures = [self._threads.submit(run_trial, self._load, probe) for probe in probes]
            yield from (future.result() for future in as_completed(futures))
