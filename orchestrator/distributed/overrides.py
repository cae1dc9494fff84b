"""Changing this process for a while: its environment, and attributes of Ray's modules."""

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping


@contextlib.contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set some variables for a while. Afterwards those that Ray has set meanwhile are gone too."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextlib.contextmanager
def replaced(owner: object, name: str, value: object) -> Iterator[None]:
    """Replace an attribute for a while. It must exist."""
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


@contextlib.contextmanager
def replaced_if_present(module: str, name: str, value: object) -> Iterator[None]:
    """The same, for a part of an imported module that a run can do without."""
    owner = sys.modules.get(module)
    with replaced(owner, name, value) if hasattr(owner, name) else contextlib.nullcontext():
        yield
