"""The unit of a raster's band, from all that the file, its name and its .aux.xml say."""

from pathlib import Path
from typing import Any

from ..units import Role, Statement, Unit, name_of, tag_statements, unit_of, warn_of_unit, warn_of_unused
from .auxiliary import Auxiliary


def band_unit(path: Path, raster: Any, band: int, auxiliary: Auxiliary | None) -> Unit:
    tags = auxiliary.tags if auxiliary else {}
    statements = [
        Statement(Role.UNIT, raster.units[band - 1] or ""),
        Statement(Role.LABEL, raster.descriptions[band - 1] or ""),
        *tag_statements([*raster.tags(band).items(), *tags.get(band, ())], of_the_values=True),
        *tag_statements([*raster.tags().items(), *tags.get(0, ())], of_the_values=False),
        *name_of(path),
    ]
    unit, unused = unit_of(str(path), statements)
    warn_of_unused(str(path), unused)
    warn_of_unit(str(path), unit, "each pixel")
    return unit
