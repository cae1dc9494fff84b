"""No page prints output that nothing checks, and the check tells a wrong figure. test_docs.py runs the commands."""

import re

import pytest
from command_lines import assert_parses
from locations import ROOT
from manual import FENCE, PAGES, TOO_SLOW, blocks_of, effects, lines_of_another_form, wrong_lines

SOURCE = {"sh", "python", "py", "toml", "yaml", "js"}
DIAGRAMS = {"architecture.md": ["orchestrator/", "World ──> Sky"], "protocol.md": ["ground policies"]}
"""`text` blocks that are no output, by their first words."""
REFERENCE_TABLES = {
    "backhaul.md": ["Key | Limits"],
    "inputs.md": ["Preset | Satellites", "Limit |"],
    "operating.md": ["Path | 200 while"],
    "scenario.md": ["Key | Default", 'Key | `"paper"`', "Section | Key | Default", "Keys | Value"],
}
"""Tables of defaults, limits, status codes and others' figures, by the start of their headers."""
MEASURED_TABLES = {"study.md": ["Keys | Traffic carried"]}
"""benchmarks/manual.py checks it."""


def unchecked_in(name, page):
    """The first line of each block or table that may be output, and that nothing compares with a command's."""
    found = [
        block.text.strip().splitlines()[0]
        for block in blocks_of(page)
        if block.language not in SOURCE and not block.command
    ]
    prose = FENCE.sub("", page)
    for indented in re.findall(r"\n\n((?: {4}.*\n)+)", prose):
        if not re.search("[=<>]", indented):  # or it is a formula
            found.append(indented.strip().splitlines()[0])
    for header, body in re.findall(r"(?m)^(\|.*\|)\n\|[-:| ]+\|\n((?:\|.*\n)+)", prose):
        columns = zip(*(line.split("|")[2:-1] for line in body.splitlines()), strict=False)
        if any(2 * sum(bool(re.match(r" *-?\d", cell)) for cell in column) > len(column) for column in columns):
            found.append(header.lstrip("| "))
    known = tuple(start for kind in (DIAGRAMS, REFERENCE_TABLES, MEASURED_TABLES) for start in kind.get(name, []))
    return [line for line in found if not line.startswith(known)]


# The benchmarks' tables are measurements of one machine, each under the command that makes it.
@pytest.mark.parametrize("page", [page for page in PAGES if page.name != "benchmarks.md"], ids=lambda page: page.name)
def test_a_page_prints_no_output_that_nothing_checks(page):
    assert unchecked_in(page.name, page.read_text()) == [], "Show output as a text block just after its command."


@pytest.mark.parametrize(
    "added",
    [
        "```text\nHandovers 3\n```\n",
        "```sh\nfairbeam run\n```\n\n```\nHandovers 3\n```\n",
        "```sh\nmake run\n```\n\n```text\nHandovers 3\n```\n",
        "It prints:\n\n    Handovers 3\n",
        "| | `onboard` |\n|---|---|\n| Handovers | 3 |\n",
    ],
)
def test_output_that_nothing_checks_is_found(added):
    assert len(unchecked_in("new.md", added)) == 1


PRINTED = "        onboard\n───────\nMean      1,070.6\nComputing, ms   20\nUsers served   99.96%\nMissed plans  0\n"


@pytest.mark.parametrize(
    ("shown", "has_the_figures", "has_the_form"),
    [
        ("onboard\n──\nMean 1,070.6\n\nMissed plans 0", True, True),
        ("Mean 1,071.9", True, True),
        ("Mean 1,080.6", False, True),
        ("Mean 1,070.6*", False, True),
        ("Users served 99.90%", False, True),
        ("Missed plans 1", False, True),
        ("Missed plans 0\nMean 1,070.6", False, True),
        ("Median 1,070.6", False, False),
        ("Mean 1,070.6 1,070.6", False, False),
    ],
)
def test_shown_lines_are_held_to_the_printed_ones(shown, has_the_figures, has_the_form):
    assert (not wrong_lines(shown, PRINTED)) == has_the_figures
    assert (not lines_of_another_form(shown, PRINTED)) == has_the_form


def test_what_is_left_to_the_benchmark_is_in_the_docs():
    assert set(TOO_SLOW) <= {block.command for page in PAGES for block in blocks_of(page.read_text())}
    assert len({command for command, _ in effects()}) == 7
    for command, _ in effects():
        assert_parses(command)


def test_the_readme_lists_every_page():
    table = (ROOT / "README.md").read_text().partition("## Docs")[2]
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in table] == []
