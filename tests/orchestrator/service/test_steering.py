"""Changes in mid-run, with one service in one process."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import fairbeam
import grpc
import numpy as np
import pyarrow as pa
import pytest
from fairbeam.orchestrator.results.export import beams
from fairbeam.orchestrator.results.verify.slots import find_flaws
from grpc_reflection.v1alpha import reflection_pb2
from locations import EXAMPLES
from services import serving

pytestmark = [pytest.mark.slow, pytest.mark.live]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    words = ["--runtime", "local", "--set", "ground.fallback=onboard-market", "--set", "demand.drift=0.05"]
    with serving(tmp_path_factory.mktemp("steered") / "live", *words) as service:
        yield service


def test_a_follower_gets_what_the_folder_holds(service):
    slot = next(service.client.follow(beams=True))
    run = fairbeam.open_run(service.folder)
    assert slot.schedule.equals(run.table("schedule", slot.slot)) and service.client.cells().equals(
        run.table("cells").cast(service.client.cells().schema)
    )
    assert slot.beams.to_pydict() == pa.concat_tables(beams(run, slot.slot)).to_pydict()
    assert slot.figures.items() <= run.table("slots", slot.slot).to_pylist()[0].items()


def test_the_docs_client_needs_only_the_proto_file(service, tmp_path):
    """Its stubs are put where protoc would write them."""
    for name in ("control_pb2.py", "control_pb2_grpc.py"):
        text = Path(fairbeam.proto.__file__).with_name(name).read_text()
        (tmp_path / name).write_text(text.replace("from fairbeam.proto import", "import"))
    script = shutil.copy(EXAMPLES / "follow.py", tmp_path)
    assert "import fairbeam" not in Path(script).read_text()
    with subprocess.Popen([sys.executable, "-u", script, service.folder], stdout=subprocess.PIPE, text=True) as client:
        lines = [client.stdout.readline() for _ in range(2)]
        client.kill()
    assert "from slot" in lines[0] and "cells" in lines[1]


def test_demand_and_faults_hold_from_the_stated_slots(service, cli):
    client, now = service.client, service.reach(0)
    victim, first = int(np.bincount(now.schedule["satellite"]).argmax()), now.slot + 7
    assert client.set_demand({3: 12345, 4: 0}, slot=first) == first == client.set({"demand.drift": 0}, slot=first)
    started = cli("control", service.folder, "event", "satellite", f"satellite={victim}", "--slot", first, "--json")
    assert json.loads(started.out) == {"event": 0, "slot": first}
    assert client.start_event("controller", slot=first + 1, slots=1) == (1, first + 1)
    assert client.start_event("gateway", slot=first + 1)[0] == 2 and client.end_event(2) <= first + 1  # called off
    assert cli("control", service.folder, "event", "end", 0, "--slot", first + 2).code == 0
    assert f"satellite={victim}" in cli("control", service.folder, "status").out
    service.reach(first + 2)
    run = fairbeam.open_run(service.folder)
    assert run.users(first - 1)[3] != 12345 and run.users(first)[3:6].tolist() == [12345, 0, run.world.cells.users[5]]
    working = [victim in run.table("prices", slot)["satellite"].to_pylist() for slot in range(first - 1, first + 3)]
    assert working == [True, False, False, True]
    assert "ground-market" not in run.table("prices", first + 1)["source"].to_pylist()
    assert "gateway" not in run.table("faults")["kind"].to_pylist() and client.status()["events"] == []


def test_a_pending_change_is_listed_and_cancelled(service, cli):
    slot = service.client.set({"demand.factor": 7, "network.loss": 1}, slot=service.reach(0).slot + 4)
    assert "set demand.factor=7 network.loss=1" in cli("control", service.folder, "pending").out
    (change,) = json.loads(cli("control", service.folder, "pending", "--json").out)
    assert change["slot"] == slot and service.client.status()["pending_changes"] == 1
    assert cli("control", service.folder, "cancel", change["number"]).code == 0 and service.client.pending() == []
    users = service.reach(slot).figures["users"]
    assert users < 2 * fairbeam.open_run(service.folder).users(slot - 1).sum()


def test_reflection_v1_describes_every_service_that_it_lists(service):
    with grpc.insecure_channel(service.info["grpc"], [("grpc.enable_http_proxy", 0)]) as channel:
        call = channel.stream_stream("/grpc.reflection.v1.ServerReflection/ServerReflectionInfo")

        def ask(**request):
            question = reflection_pb2.ServerReflectionRequest(**request).SerializeToString()
            (answer,) = call(iter([question]), metadata=[("authorization", f"Bearer {service.info['token']}")])
            return reflection_pb2.ServerReflectionResponse.FromString(answer)

        names = [own.name for own in ask(list_services="").list_services_response.service]
        assert {"fairbeam.v1.Control", "grpc.reflection.v1.ServerReflection"} <= set(names)
        assert all(ask(file_containing_symbol=name).HasField("file_descriptor_response") for name in names)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("set network.loss=2", "network.loss is"),
        ("set network.los=0.1", 'Did you mean "network.loss"'),
        ("set slot_s=5", "cannot change while"),
        ("set network.loss=0.1 --slot 0", "slot 0 is out of reach"),
        ("set network.loss=nan", "finite"),
        ("set demand.fixed=[{cell=9999,users=1}]", "no cell 9999"),
        ("set network.loss", "key=value"),
        ("event satelite", "should be"),
        ("event satellite", "needs the key satellite"),
        ("event satellite satellite=99999", "no satellite 99999"),
        ("event controller start_s=5", "timed in slots"),
        ("event controller --slots 0", "lasts from 1"),
        ("event end 77", "no event 77"),
        ("event end", "one number"),
        ("cancel 77", "no change 77"),
        ("cancel 99999999999", "whole numbers"),
    ],
)
def test_a_bad_change_says_why_and_changes_nothing(words, message, service, cli):
    before = fairbeam.open_run(service.folder).changes
    result = cli("control", service.folder, *words.split())
    assert result.code == 2 and message in result.err and fairbeam.open_run(service.folder).changes == before


def test_the_folder_verifies_by_its_changes_and_not_without(service, cli):
    assert "Jain" in cli("control", service.folder, "watch", "--slots", 1).out
    follower = service.client.follow(schedule=False)
    next(follower)
    finished = service.client.stop()["finished_slots"]
    assert all(slot.slot < finished for slot in follower)  # it ends with the service
    shutil.copytree(service.folder, "copy")
    assert fairbeam.open_run("copy").finished_slots == finished and list(find_flaws(fairbeam.open_run("copy"))) == []
    for words in (["export"], ["report"], ["explain", "--cell", "48.1,11.6", "--slot", finished - 1]):
        assert cli(*words, "copy").code == 0
    assert "fairbeam serve" in cli("run", "--out", "copy", "--resume").err
    assert "differs in seed" in cli("serve", "--out", "copy", "--set", "seed=2").err
    changes = Path("copy/changes.jsonl")
    whole = changes.read_text()
    changes.write_text(whole + '{"slot": 1, "ke')  # cut off by a kill
    assert cli("verify", "copy").code == 0
    changes.write_text(whole + "{}\n")
    assert "changes.jsonl, line" in cli("verify", "copy").err
    changes.unlink()
    assert "not the scenario's demand" in cli("verify", "copy").out
