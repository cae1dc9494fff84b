"""The docs' commands, programs and scenarios, run page by page in a copy of docs/examples."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from command_lines import assert_parses
from fairbeam.sims.scenario.loading import known_keys, load_scenario
from locations import EXAMPLES, ROOT

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_line(line, cli):
    words = shlex.split(line, comments=True)
    if words[:1] != ["fairbeam"]:
        assert words[0] in ("make", "pip", "cd", "ray", "docker", "kubectl", "export", "python")
    elif {"--address", "--realtime", "serve", "control"} & set(words) or any(
        "gpw" in word or ".tle" in word or "grpc://" in word for word in words
    ):
        assert_parses(line)  # it needs a cluster, a service, a minute, or a download
    elif words[1] == "capacity":
        coarse = ["cells.h3_resolution=3", "region.neighbours_km=0", "radio.interference=false", "frame_ms=250"]
        quick = ["--runtime", "local", "--instants", 2, *(word for key in coarse for word in ("--set", key))]
        result = cli(*words[1:], *quick)
        assert result.code == 0, f"{line}\n{result.err}"
    else:
        quick = ["--runtime", "local", "--slots", 2] * (words[1] in ("run", "compare", "sweep", "paper"))
        quick += ["--quick", "--set", "cells.size_deg=1"] * (words[1] == "paper")
        if words[1] != "init" and {"broadband", "mine.toml", "country.toml", "kenya.toml"} & set(words):
            quick += ["--set", "region.neighbours_km=100", "--set", "frame_ms=250", "--slots", 1]
        result = cli(*words[1:], *quick)
        assert result.code == 0, f"{line}\n{result.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_its_links_lead_somewhere(page, cli):
    text = page.read_text()
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)
    for language, block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", text):
        if language == "sh":
            for line in block.replace("\\\n", " ").splitlines():
                run_line(line, cli)
        elif language == "python":
            exec(block, {"__name__": "example"})
        elif language == "toml":
            Path("block.toml").write_text(block)
            load_scenario("block.toml")
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]+)(?:#([^)]+))?\)", text):
        assert (page.parent / target).exists(), target
        headings = (page.parent / target).read_text().lower().replace("'", "") if anchor else ""
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in headings, anchor


@pytest.mark.parametrize(
    ("example", "page"), [("greedy.py", "python.md"), ("follow.py", "service.md"), ("haggler.py", "tutorial.md")]
)
def test_the_docs_show_an_example_as_it_is(example, page):
    assert (EXAMPLES / example).read_text() in (ROOT / "docs" / page).read_text()


def test_every_scenario_key_is_documented():
    keys, text = known_keys(), (ROOT / "docs/scenario.md").read_text()
    leaves = [key for key in keys if not any(other.startswith(f"{key}.") for other in keys)]
    assert [key for key in leaves if f"`{key.rpartition('.')[2]}`" not in text] == []
