"""What the commands that run a scenario share: from their flags to a scenario and a folder, and their results."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...agents.policies import built_in
from ...sims.errors import InputError
from .terminal import show_json, show_notes, show_table

if TYPE_CHECKING:
    from ...sims.scenario.keys import Scenario
    from ..store.folder import Run


def overrides_of(settings: list[str] | None, slots: int | None) -> dict[str, Any]:
    from ...sims.scenario.loading import parse_value, split_setting

    pairs = map(split_setting, settings or ())
    return {key: parse_value(key, value) for key, value in pairs} | ({} if slots is None else {"slots": slots})


def out_folder(out: Path | None, source: str | None, job: str, resume: bool) -> Path:
    from ..studies.runs import free_folder

    if resume and out is None:
        raise InputError("--resume needs the folder to finish. Give it as --out.")
    return out or free_folder(f"{Path(source or 'europe').stem}-{job}")


def begun_run(out: Path, resume: bool) -> "Run | None":
    from ..store.folder import runs_in

    return runs_in(out)[0] if resume and any((*out.glob("run.json"), *out.glob("*/run.json"))) else None


def scenario_for(source: str | None, overrides: dict[str, Any], begun: "Run | None") -> "Scenario":
    from ...sims.scenario.loading import check_scenario, load_scenario

    if begun and source is None:
        if begun.settings.plugins and begun.settings.has_ground and "ground.fallback" not in overrides:
            fallback = begun.scenario.ground.fallback
            if fallback not in (*built_in(), "hold"):  # a folder alone must not make us run code
                raise InputError(f"the folder's fallback is {fallback}. Name it again with --set ground.fallback.")
        return check_scenario(begun.record["scenario"], str(begun.path / "run.json"), overrides)
    return load_scenario(source or "europe", overrides)


def stored_policies(names: list[str]) -> list[str]:
    for name in names:
        if name not in built_in():  # a folder alone must not make us run code
            raise InputError(f"the folder was run with the policy {name}. Name its policies with --policy.")
    return names


def show_runs(runs: "list[Run]", page: Path, content: Any) -> None:
    from ..results.conditions import notes_on
    from ..results.gateway_loads import busiest_rows, load_notes, load_rows
    from ..store.summary import summary_rows

    if content is None:
        loads = load_rows(runs)
        rows = summary_rows([run.summary for run in runs]) + busiest_rows(runs, loads)
        show_table(["", *(run.policy for run in runs)], rows)
        show_notes([*notes_on(runs), *load_notes(loads), f"Report: {page}"])
    else:
        show_json(content)
