"""The door that guards an agent, over real gRPC."""

from fairbeam.orchestrator.distributed.transport import Membership, Station
from mailbox_calls import RANGES, Code, assert_all_refused, knock, request


def test_the_door_refuses_bad_calls_and_then_admits_a_good_one():
    station = Station("127.0.0.1")
    address = station.begin(Membership(None, RANGES, "secret", 5))
    station.settle([8], {8: address, -1: address})
    try:
        assert_all_refused(address, 8, "secret")
        assert station._host._mailboxes[8] == []
        assert knock(address, request(8), "secret") == Code.OK
        assert station._host._mailboxes[8][0].body["frames"].tolist() == [7, 9]
    finally:
        station.close()
