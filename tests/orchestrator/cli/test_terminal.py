import time

from fairbeam.orchestrator.cli import terminal
from fairbeam.orchestrator.studies import runs
from fairbeam.sims.progress import stage


def test_a_long_stage_says_what_it_is_doing_and_a_short_one_nothing(capsys, monkeypatch):
    monkeypatch.setattr(terminal, "_PATIENCE_S", 0.3)
    said = ""
    with terminal.stages_said():
        with stage("blinking"):
            pass
        with stage("reading big.csv", total=8) as reading:
            reading.done = 2
            while not said and time.monotonic() < reading.began_s + 30:
                time.sleep(0.05)
                said = capsys.readouterr().err
    assert said.startswith("reading big.csv (25%,")


def test_running_out_of_memory_is_a_message(quick, monkeypatch):
    monkeypatch.setattr(runs, "build_world", lambda scenario: bytearray(2**60))
    result = quick("run")
    assert result.code == 1 and "ran out of memory" in result.err
