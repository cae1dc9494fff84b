"""/readyz, /healthz and /metrics, for each state of the board."""

import contextlib
import http.client

import pytest
from boards import served_board
from prometheus_client.openmetrics.parser import text_string_to_metric_families as read_openmetrics
from prometheus_client.parser import text_string_to_metric_families as read_text


def get(address, path, **headers):
    with contextlib.closing(http.client.HTTPConnection(address, timeout=20)) as link:
        link.request("GET", path, headers=headers)
        response = link.getresponse()
        return response.status, response.read().decode(), response.headers["Content-Type"]


def values(families):
    return {sample.name: sample.value for family in families for sample in family.samples}


def test_readiness_tells_of_silent_agents_while_health_does_not():
    with served_board() as (board, address, token):

        def seen():
            probes = [get(address, path, Host="10.1.2.3")[:2] for path in ("/readyz", "/healthz")]
            metrics = values(read_text(get(address, "/metrics", Authorization=f"Bearer {token}")[1]))
            return *probes, [metrics[f"fairbeam_{name}"] for name in ("ready", "healthy", "silent_agents")]

        assert seen() == ((503, "the service is starting"), (503, "no slots are finishing"), [0, 0, 0])
        board.open()
        assert seen() == ((200, "ok"), (200, "ok"), [1, 1, 0])
        board.silent_agents, board.agents_trouble = 3, "nobody answered"
        assert seen() == ((503, "nobody answered"), (200, "ok"), [0, 1, 3])
        board.silent_agents, board.agents_trouble = 1, None
        assert seen() == ((200, "ok"), (200, "ok"), [1, 1, 1])


@pytest.mark.parametrize(
    ("accept", "kind"),
    [
        ("application/openmetrics-text;version=1.0.0,text/plain;version=0.0.4;q=0.5", "application/openmetrics-text"),
        ("text/plain;version=0.0.4", "text/plain; version=0.0.4"),
        ("*/*", "text/plain; version=0.0.4"),
        ("text/plain;version=x.y;;=,", "text/plain; version=0.0.4"),
    ],
)
def test_the_metrics_come_in_the_format_that_is_asked_for(accept, kind):
    with served_board() as (_, address, token):
        status, text, said = get(address, "/metrics", Authorization=f"Bearer {token}", Accept=accept)
    is_open = "openmetrics" in kind
    assert status == 200 and said.startswith(kind) and text.endswith("# EOF\n") == is_open
    assert values((read_openmetrics if is_open else read_text)(text))["fairbeam_handovers_total"] == 0
