"""Real Ray on loopback: a private one that the command starts, and a cluster of two nodes."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import time
from collections import Counter
from pathlib import Path

import fairbeam
import numpy as np
import psutil
import pytest
from fairbeam.agents.policies import find_policy
from fairbeam.orchestrator.distributed.environment import environment
from fairbeam.orchestrator.distributed.loopback import guarded
from fairbeam.orchestrator.distributed.tokens import read_token
from fairbeam.orchestrator.engine.host import Host
from fairbeam.orchestrator.engine.runtime import LocalRuntime
from fairbeam.orchestrator.engine.settings import settings_for
from fairbeam.orchestrator.engine.simulation import Simulation
from fairbeam.orchestrator.results.verify.slots import find_flaws
from fairbeam.orchestrator.store.checkpoint import CHECKPOINT, Checkpoint, pack, read_checkpoint
from fairbeam.sims.building import build_world
from fairbeam.sims.progress import running_stages
from locations import COMMAND, EXAMPLES
from mailbox_calls import RANGES, Code, assert_all_refused, knock, request
from run_folders import assert_equal_runs
from worlds import POLICIES, ROUGH, SMALL_FLAGS, column, outcomes, same_beams, same_schedules, small

pytestmark = [pytest.mark.slow, pytest.mark.live]


def alive(processes):
    def runs(process):
        with contextlib.suppress(psutil.Error):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return list(filter(runs, processes))


@pytest.mark.parametrize("interrupt", [False, True])
def test_a_local_run_stays_on_loopback_and_leaves_nothing_behind(interrupt, tmp_path):
    variables = os.environ | {"HOME": str(tmp_path / "home"), "http_proxy": "http://127.0.0.1:9"}
    variables["XDG_CACHE_HOME"] = os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))
    variables.pop("RAY_AUTH_TOKEN", None)
    (tmp_path / "home").mkdir()
    (tmp_path / "home/ray_bootstrap_config.yaml").write_text("{}")  # if our guard broke, Ray still asks no cloud
    words = [COMMAND, "run", "--json", "--out", "o", "--slots", "300" if interrupt else "3", *SMALL_FLAGS]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    family, commands, listening = set(), set(), set()
    with subprocess.Popen(words, cwd=tmp_path, env=variables, start_new_session=True, **pipes) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family |= set(psutil.Process(process.pid).children(recursive=True))
                for member in alive([psutil.Process(process.pid), *family]):
                    commands.add(" ".join(member.cmdline()))
                    listening |= {link.laddr.ip for link in member.net_connections() if link.status == "LISTEN"}
            if interrupt and (tmp_path / "o/cells.parquet").exists():
                os.killpg(process.pid, signal.SIGINT)
                break
            time.sleep(0.3)
        out, err = process.communicate(timeout=60)
    assert process.returncode == (130 if interrupt else 0) and "Traceback" not in err
    if not interrupt:
        local = outcomes(small(slots=3), "ground-market")
        assert json.loads(out)["slots"] == 3
        assert fairbeam.open_run(tmp_path / "o").table("slots")["jain"].to_pylist() == column(local, "jain").tolist()
    assert listening and listening <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
    assert any("ray::Agents" in line for line in commands)
    assert not any("dashboard/dashboard.py" in line or "ray-dashboard" in line for line in commands)
    assert alive(family) == [] and not (tmp_path / "home/.ray").exists()


@pytest.fixture(scope="module")
def cluster():
    variables = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "a-token-for-the-tests", "RAY_worker_niceness": "0"}
    with guarded(), environment(variables):
        read_token("the tests")
        from ray.cluster_utils import Cluster

        cluster = Cluster()
        try:
            add_node(cluster, 1, resources={"ground": 1}, include_dashboard=False)
            cluster.second = add_node(cluster, 2)
            yield cluster
        finally:
            cluster.shutdown()


def add_node(cluster, number, **options):
    return cluster.add_node(num_cpus=1, object_store_memory=100 * 2**20, node_ip_address=f"127.0.0.{number}", **options)


@pytest.fixture(scope="module")
def runtime(cluster):
    from fairbeam.orchestrator.distributed.actors import RayRuntime
    from fairbeam.orchestrator.distributed.cluster import ray_session
    from fairbeam.orchestrator.distributed.pool import Pool

    with ray_session(cluster.address), contextlib.closing(Pool(secure=True)) as pool:
        yield RayRuntime(pool)


@pytest.fixture
def meddle(runtime, monkeypatch):
    """Have runs use the shared actors, and call a function once, in the middle of the planning of slot 1."""
    from fairbeam.orchestrator.studies import runs

    def install(action):
        ask, pending = runtime.ask, [action]

        def spy(agents, call_for):
            call = call_for([])
            if call.method is Host.step and pending and call.arguments[1] > 5.001:
                pending.pop()()
            return ask(agents, call_for)

        monkeypatch.setattr(runtime, "ask", spy)
        monkeypatch.setattr(runs, "started_runtime", lambda *_: contextlib.nullcontext(("ray", runtime)))

    return install


def process_of(actor):
    port = int(actor.address.split(":")[1])
    pid = next(link.pid for link in psutil.net_connections() if link.status == "LISTEN" and link.laddr.port == port)
    (process,) = (child for child in psutil.Process().children(recursive=True) if child.pid == pid)
    return process


def busy_satellite():
    return int(np.bincount(outcomes(small(), "onboard")[1].schedule.satellite).argmax())


@pytest.mark.parametrize("policy", POLICIES)
def test_two_nodes_give_the_local_schedule_under_loss_jitter_and_faults(policy, runtime):
    events = [
        {"kind": "satellite", "satellite": busy_satellite(), "start_s": 5.5, "end_s": 16},
        {"kind": "controller", "start_s": 12, "end_s": 22},
    ]
    keys = {"ground__fallback": "onboard-market", "cluster__controller_resource": "ground", "network__duplication": 0.1}
    scenario = small(**ROUGH, **keys, event=events)
    on_ray, local = outcomes(scenario, policy, runtime), outcomes(scenario, policy)
    assert same_schedules(on_ray, local) and [sorted(r.sent, key=str) for r in on_ray] == [
        sorted(r.sent, key=str) for r in local
    ]
    assert {actor.address.split(":")[0] for actor in runtime.pool.homes.values()} == {"127.0.0.1", "127.0.0.2"}
    assert len(set(runtime.pool.homes.values())) == len(runtime.pool.homes)
    assert policy.startswith("onboard") or runtime.pool.homes[-1].address.startswith("127.0.0.1:")


def test_both_runtimes_look_ahead_and_dither_alike(runtime):
    """The ground plans the first slot, and the satellites the others, over slow links."""
    keys = {"ground__look_ahead_slots": 3, "ground__fallback": "onboard-market", "network__satellite_latency_ms": 500}
    scenario = small(**keys, slots=3, event=[{"kind": "controller", "start_s": 2}])
    on_ray, local = outcomes(scenario, "ground-market", runtime), outcomes(scenario, "ground-market")
    assert same_schedules(on_ray, local) and "offers" in {sent.kind for result in on_ray for sent in result.sent}


def test_both_runtimes_give_the_same_beam_plans(runtime):
    """The ground plans the first slot, and the satellites the second."""
    keys = {"radio__interference": True, "radio__channels": 2, "ground__fallback": "onboard-market", "slots": 2}
    scenario = small(**ROUGH, **keys, event=[{"kind": "controller", "start_s": 2}])
    on_ray, local = outcomes(scenario, "ground-market", runtime), outcomes(scenario, "ground-market")
    assert same_schedules(on_ray, local) and same_beams(on_ray, local)
    assert {message.kind for result in on_ray for message in result.sent} >= {"beams", "load", "serving", "lit"}


def test_both_runtimes_share_the_backhaul_alike(runtime):
    """The ground plans the first slot, and the satellites the second."""
    keys = {"backhaul__gateway_gbps": 0.08, "backhaul__laser_gbps": 0.01, "ground__fallback": "onboard-market"}
    scenario = small(slots=2, event=[{"kind": "controller", "start_s": 1}], **keys)
    local = outcomes(scenario, "ground-market")
    assert same_schedules(local, outcomes(scenario, "ground-market", runtime))
    assert any(message.kind == "traffic" for message in local[1].sent)


def test_a_checkpoint_passes_from_one_runtime_to_the_other(runtime, tmp_path):
    """Plans are still under way when it is taken."""
    scenario = small(**ROUGH, network__ground_latency_ms=6000, ground__horizon_slots=3)
    world, results, state = build_world(scenario), [], None
    settings = settings_for(world.scenario, find_policy("ground-market"))
    for slot, where in enumerate([runtime, LocalRuntime(), runtime, LocalRuntime()]):
        simulation = Simulation(world, settings, where, slot)
        if state:
            simulation.restore(state)
        results.append(next(simulation.outcomes()))
        (tmp_path / CHECKPOINT).write_bytes(pack(Checkpoint(slot + 1, simulation.snapshot())))
        state = read_checkpoint(tmp_path).state
    unbroken = outcomes(scenario, "ground-market")
    assert same_schedules(results, unbroken) and len(unbroken[-1].schedule.cell)
    assert [sorted(own.sent, key=str) for own in results] == [sorted(own.sent, key=str) for own in unbroken]


def test_bad_calls_in_mid_run_leave_the_schedule_unchanged(runtime, meddle, tmp_path):
    victim, tokens = busy_satellite(), []

    def attack():
        tokens.append(runtime.pool.membership.token)
        assert_all_refused(runtime.pool.homes[victim].address, victim, tokens[0], runtime.pool.identity)
        assert (
            knock(runtime.pool.homes[victim].address, request(victim), tokens[0]) == Code.UNAVAILABLE
        )  # no certificate

    fairbeam.run(small(), out=tmp_path / "local", runtime="local")
    meddle(attack)
    fairbeam.run(small(), out=tmp_path / "ray")
    assert_equal_runs(tmp_path / "local", tmp_path / "ray")
    assert not any(tokens[0].encode() in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())


def test_a_users_policy_runs_on_workers_that_lack_its_file(runtime, cli):
    example = EXAMPLES / "greedy.py"
    Path("only_here.py").write_text(example.read_text())
    on_ray, local = (outcomes(small(), "only_here:least_loaded", where) for where in (runtime, None))
    assert same_schedules(on_ray, local) and 0 < column(on_ray, "gap").max() < 1


@pytest.mark.parametrize("policy", ["haggler:Haggler", "split:Chooser"])
def test_a_users_agent_runs_on_workers_that_lack_its_file(policy, runtime, cli):
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    on_ray, local = (outcomes(small(**ROUGH), policy, where) for where in (runtime, None))
    assert same_schedules(on_ray, local) and len(local[-1].schedule.cell) and len(local[-1].sent)
    assert [sorted(r.sent, key=str) for r in on_ray] == [sorted(r.sent, key=str) for r in local]


def test_real_time_takes_the_slots_time_and_counts_a_slow_solver_as_missed(runtime, tmp_path):
    def slow(problem):
        time.sleep(0.8)  # the lead time is 0.75 s
        frames = np.zeros(len(problem.links), int)
        frames[problem.links.start[:-1]] = 1
        return frames

    slow.__module__ = "__main__"
    began = time.monotonic()
    run = fairbeam.run(small(slots=7, slot_s=1.5, frame_ms=5), slow, out=tmp_path, realtime=True)
    assert time.monotonic() - began > 6 * 1.5
    slots = run.table("slots").to_pylist()
    assert "plan" in run.table("messages")["kind"].to_pylist()
    assert all(slot["missed_plans"] == slot["satellites"] for slot in slots) and list(find_flaws(run)) == []


def test_a_sweep_on_ray_equals_one_in_this_process(runtime, cli):
    words = ["sweep", *SMALL_FLAGS, "--vary", "handover_cost=0,0.5", "--policy", "ground-market", "--json"]
    on_ray, local = (json.loads(cli(*words, "--runtime", where).out) for where in ("ray", "local"))
    assert [row | {"solve_s": 0} for row in on_ray] == [row | {"solve_s": 0} for row in local]


def test_a_policys_error_reaches_the_user(runtime):
    def broken(problem):
        raise KeyError("nothing here")

    broken.__module__ = "__main__"
    with pytest.raises(fairbeam.InputError, match="nothing here"):
        outcomes(small(), broken, runtime)


def test_a_slot_takes_one_call_for_each_step_and_few_more(runtime, monkeypatch):
    send, think, calls, steps = runtime._send, Host.think, [], []
    monkeypatch.setattr(runtime, "_send", lambda actor: calls.append(actor) or send(actor))
    agents = len(outcomes(small(slots=8), "ground-market", runtime)[0].transmissions) + 1
    monkeypatch.setattr(Host, "think", lambda *arguments: steps.append(0) or think(*arguments))
    outcomes(small(slots=8), "ground-market")
    assert len(steps) < len(calls) <= len(steps) + agents + 8


@pytest.mark.parametrize(
    ("victim", "policy"),
    [
        ("satellite", "onboard-market"),
        ("controller", "ground-market"),
        ("frozen", "onboard"),
        ("node", "ground-market"),
    ],
)
def test_a_real_death_is_a_recorded_fault(victim, policy, cluster, runtime, meddle, tmp_path):
    name, frozen = -1 if victim == "controller" else busy_satellite(), []

    def strike():
        if victim == "node":
            links = psutil.net_connections()
            pids = {link.pid for link in links if link.status == "LISTEN" and link.laddr.ip.endswith("127.0.0.2")}
            actors = [p for p in psutil.Process().children(recursive=True) if p.pid in pids and "Agents" in p.name()]
            cluster.remove_node(cluster.second, allow_graceful=False)
            for process in alive(actors):  # under some versions of Ray they outlive their node by a slot
                process.kill()
            return
        process = process_of(runtime.pool.homes[name])
        frozen.append(process)
        process.suspend() if victim == "frozen" else process.kill()

    meddle(strike)
    try:
        keys = {"cluster__timeout_s": 20, "network__extra_latency_ms": 300} if victim == "frozen" else {}
        run = fairbeam.run(small(**keys), policy, out=tmp_path)
    finally:
        for process in alive(frozen):
            process.kill()
    faults, slots = run.table("faults").to_pylist(), run.table("slots").to_pylist()
    assert run.complete and list(find_flaws(run)) == []
    assert faults and {(row["slot"], row["cause"]) for row in faults} == {(1, "crash")} and slots[1]["faults"] > 0
    assert victim == "node" or faults[0]["target"] == ("" if victim == "controller" else str(name))
    assert slots[3]["missed_plans"] == slots[3]["contested_cells"] == 0 and slots[3]["served_fraction"] > 0.99


def test_satellites_that_share_actors_give_the_same_schedule(runtime, caplog):
    scenario = small(**ROUGH, cluster__max_actors=2)
    assert same_schedules(outcomes(scenario, "onboard-market", runtime), outcomes(scenario, "onboard-market"))
    assert len(set(runtime.pool.homes.values())) == 2 and "share 2 actors" in caplog.text


def test_waiting_for_actors_is_a_stage(runtime, monkeypatch):
    admit, stages = runtime.pool._admit, set()

    def spy(*arguments, **options):
        stages.update(stage.what for stage in running_stages())
        return admit(*arguments, **options)

    monkeypatch.setattr(runtime.pool, "_admit", spy)
    runtime.pool.close()
    outcomes(small(slots=1, cluster__max_actors=1), "onboard", runtime)
    assert "waiting for Ray to start actors: 1" in stages


def test_in_real_time_idle_actors_move_to_a_node_that_has_come_and_working_ones_stay(cluster, runtime):
    import ray

    pool, scenario = runtime.pool, small()
    pool.close()
    pool.begin(settings_for(scenario, find_policy("onboard")), RANGES, scenario.cluster, realtime=True)
    pool.place({1, 2, 3}, set(), (), wait=True)
    homes, node = pool.place({1}, set(), (), wait=True), add_node(cluster, 4)
    try:
        for _ in range(8):  # as in so many slots
            assert pool.place({1}, set(), (), wait=False) == homes
            ray.get([actor.starting for actor in pool.actors], timeout=120)
        loads = Counter(actor.node for actor in pool.actors)
        assert len(pool.actors) == 4 and loads[node.node_id] and max(loads.values()) == 2
    finally:
        pool.close()
        cluster.remove_node(node, allow_graceful=True)


EDITED = (
    "import fairbeam.orchestrator.build as build; build._PACKAGES = ('sims',)"  # the same version, with other files
)


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("fairbeam-9.9.dist-info/METADATA", "Name: fairbeam\nVersion: 9.9\n", "has fairbeam 9.9"),
        ("fairbeam/__init__.py", "raise ModuleNotFoundError('fairbeam')", "has no working fairbeam"),
        ("sitecustomize.py", EDITED, "has fairbeam .*, build .*, but this is"),
    ],
)
def test_a_worker_with_another_build_or_none_is_named(file, text, message, cluster, runtime, tmp_path, monkeypatch):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(text)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    node = add_node(cluster, 3)
    try:
        with pytest.raises(fairbeam.InputError, match=f"127.0.0.3 {message}"):
            fairbeam.run(small(), out=tmp_path / "o", address=cluster.address)
    finally:
        cluster.remove_node(node, allow_graceful=True)
