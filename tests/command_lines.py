"""Checking a command line that cannot be run here."""

import shlex

import typer
from fairbeam.orchestrator.cli.commands import app


def assert_parses(line):
    name, *words = shlex.split(line, comments=True)[1:]
    command = typer.main.get_command(app).commands[name]
    if name == "control":
        _, name, *words = words
        command = command.commands[name]
    command.make_context(name, words)
