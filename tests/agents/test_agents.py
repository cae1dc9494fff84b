"""The agents on the virtual clock."""

import itertools

import numpy as np
import pytest
from fairbeam.agents.allocation.market.solver import solve_market
from fairbeam.agents.allocation.paper.onboard import solve_onboard
from fairbeam.agents.allocation.paper.reweighted import Reweighting, solve_reweighted
from fairbeam.agents.base import View
from fairbeam.agents.policies import find_policy
from fairbeam.agents.satellite import Satellite
from fairbeam.orchestrator.engine.host import Host
from fairbeam.orchestrator.engine.settings import settings_for
from fairbeam.proto.messages import Message, body_of
from fairbeam.sims.building import build_world
from fairbeam.sims.users.demand import surged
from fairbeam.sims.world import Sky
from pytest import approx
from worlds import MARKETS, POLICIES, column, outcomes, same_schedules, small


def busiest(result):
    return int(np.bincount(result.schedule.satellite).argmax())


@pytest.mark.parametrize("policy", POLICIES[:3])
def test_with_a_clean_network_agents_equal_the_pure_algorithms(policy):
    scenario = small(slots=8)
    sky, prices = Sky(build_world(scenario)), {}
    holder = np.full(len(sky.world.cells), -1)
    for result in outcomes(scenario, policy):
        problem = sky.truth(result.slot, sky.links(result.slot), holder).problem
        market = solve_market(problem, prices)
        pure = {"onboard": solve_onboard(problem), "ground": solve_reweighted(problem, Reweighting())[0]}
        assert np.array_equal(result.schedule.frames_on(problem.links), pure.get(policy, market.frames))
        holder = result.schedule.holders(len(holder))
        prices = dict(zip(problem.links.satellites.tolist(), market.prices, strict=True))


@pytest.mark.parametrize("policy", ["onboard", "ground"])
def test_clarabel_on_request_gives_nearly_the_same_run(policy):
    ours, theirs = (outcomes(small(slots=2, **keys), policy) for keys in ({}, {f"{policy}__solver": "clarabel"}))
    assert column(theirs, "mean_bps") == approx(column(ours, "mean_bps"), rel=0.005)


@pytest.mark.parametrize("key", ["extra_latency_ms", "ground_latency_ms"])
def test_latency_beyond_the_lead_shows_as_missed_plans(key):
    prompt, slow, late = (outcomes(small(**{f"network__{key}": ms}), "ground") for ms in (0, 2000, 5500))
    assert column(slow, "missed_plans").sum() == 0 and same_schedules(prompt, slow)
    assert np.array_equal(column(late, "missed_plans"), column(late, "satellites"))
    assert column(late, "mean_bps").sum() < column(prompt, "mean_bps").sum()


def test_a_slow_solver_misses_the_deadline_too():
    assert column(outcomes(small(compute__controller_ms=5100), "ground-market"), "missed_plans").min() > 0


def test_with_no_plan_a_satellite_keeps_the_cells_that_it_can_still_see():
    scenario = small(slots=6, event=[{"kind": "controller", "start_s": 12}])
    results, sky = outcomes(scenario, "ground-market"), Sky(build_world(scenario))
    for before, after in itertools.pairwise(results[1:]):
        seen = sky.links(after.slot).find(before.schedule.cell, before.schedule.satellite) >= 0
        assert np.array_equal(after.schedule.cell, before.schedule.cell[seen])
        assert np.array_equal(after.schedule.frames, before.schedule.frames[seen])
        assert after.figures["missed_plans"] == after.figures["satellites"]
    assert results[-1].figures["unserved_cells"] > 0


def test_planning_ahead_bridges_an_outage_and_a_slow_path():
    keys = {"slots": 7, "ground__horizon_slots": 4}
    bridged = outcomes(small(**keys, event=[{"kind": "gateway", "start_s": 12, "end_s": 42}]), "ground-market")
    assert column(bridged, "missed_plans").sum() == column(bridged, "unserved_cells").sum() == 0
    assert column(bridged, "lost_messages")[2:5].min() > 0
    slow = outcomes(small(**keys, network__ground_latency_ms=12_000), "ground-market")
    assert column(slow, "missed_plans")[1:].sum() == column(slow, "unserved_cells")[1:].sum() == 0


def test_lost_plans_are_sent_again():
    results = outcomes(small(slots=8, network__loss=0.3), "ground-market")
    assert column(results, "lost_messages").sum() > 20
    assert column(results, "missed_plans").sum() == column(results, "unserved_cells").sum() == 0


def test_a_newer_plan_replaces_an_older_one_in_any_order():
    satellite = Satellite(5, settings_for(small(ground__horizon_slots=3), find_policy("ground")))
    satellite.brief(View(2, np.array([1, 2, 3]), np.ones(3, int), None, np.zeros(0, int)))

    def plan(made_in, incarnation, cell):
        body = body_of("plan", slot=[2, 2], cell=[cell, 9], frames=[7, 7])
        return Message("plan", made_in, -1, 5, incarnation, 0, 0.0, 1.0, body)

    step = satellite.step(16.0, [plan(1, 0, 1), plan(1, 1, 2), plan(0, 0, 3), plan(1, 0, 1)])
    assert satellite.transmit(True).plan.cells.tolist() == [2]  # cell 9 is out of view
    assert [kind for kind, *_ in step.sends].count("ack") == 4


@pytest.mark.parametrize("fallback", ["onboard", "onboard-market"])
def test_satellites_cut_off_from_the_ground_fall_back(fallback):
    scenario = small(slots=6, ground__fallback=fallback, event=[{"kind": "controller", "start_s": 12, "end_s": 42}])
    results = outcomes(scenario, "ground-market")
    assert [{sent.source for sent in r.transmissions.values()} for r in results[1:]] == [
        {"ground-market"}, {fallback}, {fallback}, {fallback}, {"ground-market"}
    ]  # fmt: skip
    assert column(results, "contested_cells").sum() == 0
    assert column(results, "served_fraction").min() >= (1 if fallback in MARKETS else 0.95)


def test_satellites_with_and_without_a_plan_share_the_cells_between_them(monkeypatch):
    deaf, deliver = busiest(outcomes(small(), "ground-market")[2]), Host._deliver

    def lose_plans(host, mail, activity):
        deliver(host, [message for message in mail if (message.kind, message.receiver) != ("plan", deaf)], activity)

    monkeypatch.setattr(Host, "_deliver", lose_plans)
    result = outcomes(small(ground__fallback="onboard-market"), "ground-market")[2]
    assert result.transmissions[deaf].source == "onboard-market" and deaf in result.schedule.satellite
    assert [result.figures[key] for key in ("missed_plans", "unserved_cells", "contested_cells")] == [1, 0, 0]


@pytest.mark.parametrize("policy", MARKETS)
def test_a_failed_satellites_cells_are_taken_over_and_it_returns(policy):
    victim = busiest(outcomes(small(), policy)[1])
    event = {"kind": "satellite", "satellite": victim, "start_s": 2.5, "end_s": 12}
    clean, results = outcomes(small(), policy), outcomes(small(event=[event]), policy)
    own = [result.schedule.frames[result.schedule.satellite == victim].sum() for result in results]
    assert 0 < own[0] <= clean[0].schedule.frames[clean[0].schedule.satellite == victim].sum() / 4
    assert own[1] == 0 and own[2] > 0
    assert column(results, "unserved_cells")[1:].sum() == column(results, "contested_cells").sum() == 0


@pytest.mark.parametrize("loss", [0.2, 0.6, 0.9, 1.0])
def test_a_lost_message_never_drops_a_cell(loss, monkeypatch):
    if loss == 0.9:  # the protocol's exception is switched off: a satellite that is heard, but takes itself for cut off
        monkeypatch.setattr("fairbeam.agents.protocols.bidding.CROWD", 1000)
    for seed in range(3):
        results = outcomes(small(network__loss=loss, seed=seed, frame_ms=2), "onboard-market")
        assert column(results, "lost_messages").min() > 0 and column(results, "unserved_cells").sum() == 0


def test_across_a_split_cells_are_contested_and_not_dropped():
    event = {"kind": "split", "lon_deg": 11, "start_s": 2, "end_s": 12}
    results = outcomes(small(event=[event]), "onboard-market")
    assert (column(results, "contested_cells") > 0).tolist() == [False, True, False, False]
    assert results[1].figures["wasted_frames"] > 0 and column(results, "unserved_cells").sum() == 0


def test_onboard_market_has_no_ground_and_talks_to_rivals_only():
    scenario = small(network__gateway=[])
    results, sky = outcomes(scenario, "onboard-market"), Sky(build_world(scenario))
    assert column(results, "gap")[1:].max() < 0.02
    for result in results:
        links = sky.links(result.slot)
        cells = {name: set(links.cell[own]) for name, own in links.by_satellite.items()}
        assert all(cells[sender] & cells[receiver] for kind, sender, receiver, *_ in result.sent if kind == "prices")
        assert all(min(sent.sender, sent.receiver) >= 0 for sent in result.sent)


def behaviour(scenario, policy, monkeypatch):
    """Everything that each agent says and transmits, with its time."""
    said, post = {}, Host.post

    def spy(host, sender, step, sent_s, log):
        for kind, slot, receivers, body, _ in step.sends:
            said.setdefault(sender, []).append(
                (sent_s, kind, slot, list(receivers), [c.tolist() for c in body.values()])
            )
        return post(host, sender, step, sent_s, log)

    with monkeypatch.context() as patch:
        patch.setattr(Host, "post", spy)
        results = outcomes(scenario, policy)
    for result in results:
        for name, sent in result.transmissions.items():
            said[name].append((result.slot * 10.0, "transmit", sent.plan.cells.tolist(), sent.plan.frames.tolist()))
    return {name: sorted(acts, key=lambda act: act[0]) for name, acts in said.items()}, results


@pytest.mark.parametrize("latency_s", [0.5, 1.5])
@pytest.mark.parametrize("news", ["surge", "failure"])
@pytest.mark.parametrize("policy", POLICIES)
def test_nobody_learns_of_news_before_a_message_could_bring_it(policy, news, latency_s, monkeypatch):
    keys = {"network__extra_latency_ms": latency_s * 1000}
    quiet, results = behaviour(small(**keys), policy, monkeypatch)
    if news == "surge":
        scenario = small(
            **keys, demand__surge=[{"lat_deg": 48.2, "lon_deg": 11.7, "radius_km": 20, "factor": 9, "start_s": 10}]
        )
        holders = results[1].schedule.holders(999)
        witnesses = set(holders[np.flatnonzero(surged(build_world(scenario).cells, scenario.demand.surge[0]))].tolist())
    else:
        witnesses = {busiest(results[2])}
        scenario = small(**keys, event=[{"kind": "satellite", "satellite": min(witnesses), "start_s": 14.9999}])
    eventful, _ = behaviour(scenario, policy, monkeypatch)
    # The witnesses' first word, or their first silence, leaves when the planning of slot 2 starts, at 15 s.
    others, earliest_s = quiet.keys() - witnesses, 15 + latency_s
    for name in others:
        before = [[act for act in acts[name] if act[0] < earliest_s] for acts in (quiet, eventful)]
        assert before[0] == before[1]
    assert any(quiet[name] != eventful[name] for name in quiet)
    assert (policy, news) == ("onboard", "surge") or any(quiet[name] != eventful[name] for name in others)
