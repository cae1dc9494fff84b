"""Checking a command line that cannot be run here."""

import shlex

import typer
from fairbeam.orchestrator.cli.commands import app


def assert_parses(line):
    name, *words = shlex.split(line)[1:]
    typer.main.get_command(app).commands[name].make_context(name, words)
