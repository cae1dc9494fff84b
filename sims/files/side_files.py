"""The files that lie beside another and change what it means."""

from pathlib import Path

from .source import Source

PROJECTION = (".prj",)
WORLD = (".tfw", ".tifw", ".tiffw", ".wld")
MAPINFO = (".tab",)
AUXILIARY = (".aux.xml",)
ERDAS = (".aux",)
MASK = (".msk",)
_SHAPEFILE = (".dbf", ".shx", ".cpg")


def side_file(source: Source, endings: tuple[str, ...]) -> Source | None:
    """The first that is there."""
    return next(iter(_side_files(source, endings)), None)


def every_side_file(path: Path) -> list[Path]:
    endings = (*PROJECTION, *_SHAPEFILE, *WORLD, *MAPINFO, *AUXILIARY, *MASK)
    return [source.file for source in _side_files(Source(path), endings)]


def _side_files(source: Source, endings: tuple[str, ...]) -> list[Source]:
    """An ending follows the file's name, or takes the place of its suffix, in any letter case. .gz may follow it."""
    name = source.path.name.lower()
    plain = name.removesuffix(".gz")
    stem = Path(plain).stem
    present = source.neighbours(stem)
    names = dict.fromkeys(
        start + ending + packing for packing in ("", ".gz") for ending in endings for start in (name, plain, stem)
    )
    return [present[other] for other in names if other in present and other != name]
