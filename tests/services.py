"""A real `fairbeam serve` for tests to talk to."""

import contextlib
import http.client
import json
import os
import subprocess
import time
from pathlib import Path

import fairbeam
import psutil
from locations import COMMAND
from worlds import SMALL_FLAGS


class Service:
    def __init__(self, folder, process, log):
        self.folder, self.process, self._log = Path(folder), process, log
        deadline = time.monotonic() + 240
        while self._info().get("pid") != process.pid:
            assert process.poll() is None and time.monotonic() < deadline, self.said()
            time.sleep(0.05)
        self.info, self.client = self._info(), fairbeam.connect(folder)

    def _info(self):
        with contextlib.suppress(FileNotFoundError):
            return json.loads((self.folder / "service.json").read_text())
        return {}

    def said(self):
        return self._log.read_text()

    def until(self, holds, first=0, within=40):
        """The first slot from `first` on whose figures satisfy a condition."""
        for slot in self.client.follow():
            assert slot.slot < first + within, slot.figures
            if slot.slot >= first and holds(slot.figures):
                return slot
        raise AssertionError(self.said())

    def reach(self, slot):
        return self.until(lambda figures: True, slot)

    def http(self, path, body=None, tls=None, **headers):
        """The status and the text. A header that is given as None is left out."""
        host, port = self.info["http"].rsplit(":", 1)
        link = http.client.HTTPSConnection(host, port, context=tls) if tls else http.client.HTTPConnection(host, port)
        headers = {"Authorization": f"Bearer {self.info['token']}"} | headers
        with contextlib.closing(link):
            link.request(
                "GET" if body is None else "POST", path, body, {k: v for k, v in headers.items() if v is not None}
            )
            response = link.getresponse()
            return response.status, response.read().decode()

    def family(self):
        return psutil.Process(self.process.pid).children(recursive=True)


@contextlib.contextmanager
def serving(folder, *words, slot_s=1, flags=SMALL_FLAGS):
    """With short slots on the small scenario. Whatever is left of it is ended afterwards."""
    log, family = Path(f"{folder}.log"), []
    keys = [*flags, "--set", f"slot_s={slot_s}", "--set", f"frame_ms={5 * slot_s}"] if flags else []
    variables = {name: value for name, value in os.environ.items() if name != "FAIRBEAM_TOKEN"}
    with open(log, "w") as said:
        words = [COMMAND, "serve", "--out", folder, *keys, *words]
        process = subprocess.Popen(list(map(str, words)), stdout=said, stderr=said, env=variables)
    try:
        service = Service(folder, process, log)
        family = service.family()
        with service.client:
            yield service
        assert "Traceback" not in service.said()
    finally:
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(60)
        for member in (process, *family):
            with contextlib.suppress(psutil.Error):
                member.kill()
        process.wait()
