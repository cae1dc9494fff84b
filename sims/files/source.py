"""The bytes of a user's file, whether it is plain, in gzip or in a zip archive. Every reader starts here."""

import contextlib
import gzip
import io
import logging
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..errors import MAX_FILE_BYTES, InputError, listed
from ..progress import Stage
from .formats import HEAD_BYTES, WORKBOOK, ZIP, Format, format_of, zipped_format

log = logging.getLogger("fairbeam")

_GZIP = b"\x1f\x8b"
_DAMAGE = (OSError, EOFError, OverflowError, ValueError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_COMPANION = re.compile(
    r"^\.|^~\$|read_?me|licen[cs]e|metadata|\.(prj|aux|aux\.xml|tiff?\.xml|shp\.xml|ovr|msk|tfw|tiff?w|wld|dbf|shx|cpg"
    r"|sb[nx]|qix|qm[ld]|clr|lyr|pdf|md|html?|docx?|png|jpe?g|md5|sha256)$",
    re.IGNORECASE,
)
_RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".nc", ".nc4")
_SHAPE_SUFFIXES = (".shp", ".gpkg", ".kml", ".geojson", ".topojson")


def is_companion(name: str) -> bool:
    """Whether a file's name is that of a side file or a document, which come with the data."""
    return bool(_COMPANION.search(name))


def head_of(path: Path, size: int = HEAD_BYTES) -> bytes:
    """The first bytes of a file, as they are on the disk."""
    if not os.path.isfile(path):
        problem = "no file fits this pattern" if re.search("[*?]", str(path)) else "no such file"
        problem = "this is not a file" if os.path.exists(path) else problem
        raise InputError(f"{path}: {problem}. Check the path; in a scenario it is relative to the scenario's folder.")
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None


@dataclass(frozen=True)
class Source:
    """A file, or one member of a zip archive."""

    file: Path
    member: str | None = None

    @property
    def path(self) -> Path:
        """For messages."""
        return self.file if self.member is None else Path(f"{self.file}/{self.member}")

    @property
    def is_packed(self) -> bool:
        return self.member is not None or head_of(self.file, 2) == _GZIP

    def chunks(self, size: int, limit: int = MAX_FILE_BYTES, progress: Stage | None = None) -> Iterator[bytes]:
        """The content, unpacked. `progress.done` goes from 0 to 1."""
        head_of(self.file)
        packing, total = "gzip" if self.member is None else "zip", 0
        with _damage_named(self.path, packing), contextlib.ExitStack() as stack:
            if self.member is None:
                stored, stored_size = stack.enter_context(self.file.open("rb")), self.file.stat().st_size
            else:
                archive = stack.enter_context(zipfile.ZipFile(self.file))
                stored = stack.enter_context(archive.open(self.member))
                stored_size = archive.getinfo(self.member).file_size
            in_gzip = stored.read(2) == _GZIP
            stored.seek(0)
            stream = stack.enter_context(gzip.open(stored)) if in_gzip else stored
            while chunk := stream.read(size):
                total += len(chunk)
                if max(total, stored_size) > limit:
                    raise self._too_large(limit)
                if progress is not None:
                    progress.done = stored.tell() / stored_size
                yield chunk

    def head(self) -> bytes:
        return next(self.chunks(HEAD_BYTES, limit=2**63), b"")

    def read(self, limit: int = MAX_FILE_BYTES) -> bytes:
        # Measured first, so that a bomb takes no memory.
        size = sum(map(len, self.chunks(2**20, limit))) if self.is_packed else self.file.stat().st_size
        if size > limit:
            raise self._too_large(limit)
        return b"".join(self.chunks(size + 1, limit))

    def format(self) -> Format | None:
        found = format_of(self.path, self.head())
        if found is not ZIP:
            return found
        members = zip_members(self.path, self.read() if self.is_packed else None)
        found = zipped_format([member.filename for member in members])
        if found is WORKBOOK and sum(member.file_size for member in members) > MAX_FILE_BYTES:
            raise self._too_large(MAX_FILE_BYTES)
        return found

    def neighbours(self, start: str = "") -> dict[str, "Source"]:
        """The files in the same folder whose names begin with `start`, by their names in lower case."""
        if self.member is not None:
            members = (member.filename for member in zip_members(self.file))
            files = [Source(self.file, name) for name in members if Path(name).parent == Path(self.member).parent]
            found = [source for source in files if source.path.name.lower().startswith(start.lower())]
        else:
            names = os.listdir(self.file.parent) if os.access(self.file.parent, os.R_OK) else []
            found = [
                Source(self.file.parent / name) for name in sorted(names) if name.lower().startswith(start.lower())
            ]
        return {source.path.name.lower(): source for source in found if os.path.isfile(source.file)}

    def _too_large(self, limit: int) -> InputError:
        cure = "Unpack it, or cut" if self.is_packed else "Cut"
        return InputError(
            f"{self.path}: larger than the limit of {limit // 2**20} MiB. {cure} it down to what you need."
        )


def sources_in(path: Path) -> list[Source]:
    """The file itself or, of a zip archive, the members that hold data: its rasters if it has any.

    An archive with shapes among several files stays whole, since they are its layers.
    """
    whole = Source(path)
    if whole.is_packed or whole.format() is not ZIP:
        return [whole]
    names = sorted({member.filename for member in zip_members(path) if not member.filename.endswith("/")})
    names = [name for name in names if not is_companion(Path(name).name)] or names
    if not names:
        raise InputError(f"{path}: the zip archive is empty. Download or pack it again.")
    rasters = [name for name in names if name.lower().removesuffix(".gz").endswith(_RASTER_SUFFIXES)]
    if not rasters and len(names) > 1 and any(name.lower().endswith(_SHAPE_SUFFIXES) for name in names):
        return [whole]
    chosen = rasters or [name for name in names if not name.lower().endswith(".txt")] or names
    if others := [name for name in names if name not in chosen]:
        log.warning(f"{path}: {listed(chosen)} in it is read, and {listed(others)} is not.")
    return [Source(path, name) for name in chosen]


def source_in(path: Path) -> Source:
    """The file itself, or the one member of a zip archive that holds data."""
    return only_source(sources_in(path))


def only_source(sources: list[Source]) -> Source:
    if len(sources) > 1:
        names = listed([source.member for source in sources])
        raise InputError(f"{sources[0].file}: the zip archive holds {names}. Unpack it, and name what you want.")
    return sources[0]


def zip_members(path: Path, content: bytes | None = None) -> list[zipfile.ZipInfo]:
    """`content` is that of an archive which is itself packed."""
    with _damage_named(path, "zip"), zipfile.ZipFile(path if content is None else io.BytesIO(content)) as opened:
        return opened.infolist()


@contextlib.contextmanager
def _damage_named(path: Path, packing: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except RuntimeError:  # with NotImplementedError, which is one
        reason = "has a password, or is packed by a method such as Deflate64"
        raise InputError(f"{path}: the zip archive {reason}. Unpack it, and give the file inside.") from None
    except _DAMAGE:
        raise InputError(f"{path}: the {packing} data is damaged or cut off. Download or pack it again.") from None
