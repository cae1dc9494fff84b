"""The service's HTTP side with no run behind it, so that a test can put the board in any state."""

import contextlib

from fairbeam.orchestrator.distributed.transport import Loop
from fairbeam.orchestrator.service.access_control import AccessControl, Listening
from fairbeam.orchestrator.service.board import Board
from fairbeam.orchestrator.service.metrics import Metrics
from fairbeam.orchestrator.service.web import Web
from fairbeam.sims.building import build_world
from worlds import small


@contextlib.contextmanager
def served_board(slot_s=10):
    """The board, the address of its server, and the token."""
    with contextlib.closing(Loop()) as loop:
        board, access = Board(loop.loop, slot_s), AccessControl(Listening())
        board.facts = {"finished_slots": 0, "keys": {"demand.surge": []}, "events": []}
        web = Web(board, access, Metrics(board, access), build_world(small()), "onboard")
        port = loop.wait_for(web.start())
        try:
            yield board, f"127.0.0.1:{port}", access.token
        finally:
            loop.wait_for(web.stop())
