import json
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def test_paper_draws_five_figures_and_judges_each_claim(quick):
    claims = json.loads(quick("paper", "--quick", "--slots", 3, "--out", "p", "--json").out)
    assert len(list(Path("p").glob("*.png"))) == len(list(Path("p").glob("*.pdf"))) == 5
    verdicts = {claim["claim"]: claim["holds"] for claim in claims}
    assert not verdicts["6,161 cells, 766 of them empty"] and verdicts["One or two iterations take under 10 s"]
