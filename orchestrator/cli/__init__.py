"""The `fairbeam` command: its subcommands, what they show, and the scenario template."""

from .commands import main

__all__ = ["main"]
