"""The `fairbeam` command: its subcommands, what they show, and the scenario template."""

import gc


def main() -> None:
    """By default the garbage collector would go through the libraries again and again, and at the exit."""
    gc.set_threshold(100_000, 10, 100)
    from . import commands

    try:
        commands.main()
    finally:
        gc.freeze()
