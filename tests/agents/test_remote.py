"""An agent in the user's own server. This one knows nothing of fairbeam but the stubs of remote_agent.proto."""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pyarrow as pa
import pytest
from fairbeam import Agent, InputError
from fairbeam.agents import remote
from fairbeam.orchestrator.distributed.certificates import make_identity
from fairbeam.proto import remote_agent_pb2 as pb
from fairbeam.proto import remote_agent_pb2_grpc as stubs
from worlds import ROUGH, outcomes, same_schedules, small


def arrow(**columns):
    table, sink = pa.table(columns), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def columns(data):
    return {name: np.array(values) for name, values in pa.ipc.open_stream(data).read_all().to_pydict().items()}


def frames_for(cell, satellite, remaining_s, loads):
    """Each cell gets a frame on the link with most time left for each cell that its satellite covers."""
    order = np.lexsort((-remaining_s / np.array([loads.get(name, 1) for name in satellite.tolist()]), cell))
    frames = np.zeros(len(cell), int)
    frames[order[np.diff(cell[order], prepend=-1) > 0]] = 1
    return frames


class InPython(Agent):
    def begin(self, context):
        self.loads = {context.id: int(context.own.sum())}
        context.send(context.rivals, "load", cells=[self.loads[context.id]])
        context.wake_at(context.deadline_s - 1)

    def receive(self, context, message):
        self.loads[message.sender] = message.body["cells"][0]

    def wake(self, context):
        links = context.problem.links
        ids = links.cells[links.cell], links.satellites[links.satellite]
        context.transmit(frames_for(*ids, context.problem.remaining_s, self.loads))


class InServer(stubs.RemoteAgentServicer):
    def __init__(self):
        self.links, self.loads, self.metadata = {}, {}, {}

    def Begin(self, request, context):
        links = self.links[request.instance] = columns(request.problem.links)
        self.loads[request.instance], self.metadata = (
            {request.id: int(links["own"].sum())},
            context.invocation_metadata(),
        )
        load = pb.Actions.Sending(to=request.problem.rivals, topic="load", body=arrow(cells=[int(links["own"].sum())]))
        return pb.Actions(send=[load], wake_at_s=[request.deadline_s - 1])

    def Receive(self, request, context):
        self.loads[request.instance][request.message.sender] = columns(request.message.body)["cells"][0]
        return pb.Actions()

    def Wake(self, request, context):
        links = self.links[request.instance]
        frames = frames_for(links["cell"], links["satellite"], links["remaining_s"], self.loads[request.instance])
        return pb.Actions(transmit=arrow(frames=frames))


@contextlib.contextmanager
def serving(servicer, identity=None):
    server = servicer.server = grpc.server(ThreadPoolExecutor(2))
    stubs.add_RemoteAgentServicer_to_server(servicer, server)
    if identity is None:
        port = server.add_insecure_port("127.0.0.1:0")
    else:
        port = server.add_secure_port(
            "127.0.0.1:0", grpc.ssl_server_credentials([(identity.key, identity.certificate)])
        )
    server.start()
    try:
        yield f"grpc://127.0.0.1:{port}"
    finally:
        server.stop(0)


def test_a_server_gives_the_schedule_and_the_messages_of_the_same_agent_in_python():
    with serving(InServer()) as url:
        theirs, ours = (outcomes(small(**ROUGH), policy) for policy in (url, InPython))
    assert same_schedules(theirs, ours) and len(ours[-1].schedule.cell)
    assert [list(result.sent) for result in theirs] == [list(result.sent) for result in ours]


def test_a_server_may_have_a_controller_and_its_folder_verifies(quick, cli):
    class Split(InServer):
        def Describe(self, request, context):
            return pb.Description(has_controller=True)

        def Wake(self, request, context):
            return pb.Actions() if request.id == -1 else super().Wake(request, context)

    with serving(Split()) as url:
        assert quick("compare", "--policy", url, "--slots", 2, "--out", "o").code == 0
    assert cli("verify", "o").code == 0


@pytest.mark.parametrize(
    ("wake", "complaint"),
    [
        (lambda server: 1 / 0, "the call Wake failed with UNKNOWN: .*division by zero"),
        (lambda server: time.sleep(1.5), r"the call Wake had no answer in 1 s \(cluster.agent_timeout_s\)"),
        (
            lambda server: server.stop(0) and time.sleep(0.5),
            "the call Wake (found the server gone|failed with CANCELLED)",
        ),
        (lambda server: pb.Actions(transmit=b"frames"), "in the answer to Wake, the table is not an Arrow"),
        (lambda server: pb.Actions(transmit=arrow(frames=[1, None])), "in the answer to Wake, the table has nulls"),
        (lambda server: pb.Actions(transmit=arrow(frames=[1])), "in the answer to Wake, .*shape"),
    ],
)
def test_a_faulty_server_is_told_the_satellite_the_slot_and_the_call(wake, complaint):
    servicer = InServer()
    servicer.Wake = lambda request, context: wake(servicer.server)
    with serving(servicer) as url, pytest.raises(InputError, match=rf"satellite \d+, slot 0: {complaint}"):
        outcomes(small(cluster__agent_timeout_s=1 if "no answer" in complaint else 60), url)


def test_tls_is_used_beyond_loopback_and_a_server_must_prove_itself(monkeypatch, tmp_path):
    hosts = ("localhost", "127.0.0.2", "[::1]", "example.invalid", "192.0.2.1")  # none is contacted
    assert [remote.Server.at(f"grpc://{host}:1").secure for host in hosts] == [False, False, False, True, True]
    identity, servicer = make_identity(["127.0.0.1"]), InServer()
    monkeypatch.setenv(remote.CERTIFICATE_VARIABLE, str(tmp_path / "server.pem"))
    monkeypatch.setenv(remote.TOKEN_VARIABLE, "secret")
    with serving(servicer, identity) as url:
        (tmp_path / "server.pem").write_bytes(make_identity(["127.0.0.1"]).certificate)
        with pytest.raises(InputError, match=r"does not answer.*TLS"):
            outcomes(small(slots=1), url)
        (tmp_path / "server.pem").write_bytes(identity.certificate)
        assert len(outcomes(small(slots=1), url)[0].schedule.cell)
    assert ("authorization", "Bearer secret") in servicer.metadata
