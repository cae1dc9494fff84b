"""What a file is, told by its first bytes, so that one which cannot be used is named and not called damaged."""

import re
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError

HEAD_BYTES = 4096


@dataclass(frozen=True)
class Format:
    name: str
    cure: str
    """What to do with such a file where it is not read."""

    def refusal(self, path: Path) -> InputError:
        return InputError(f"{path}: this is {self.name}, which is not read here. {self.cure}")


_RASTER = "Convert it to GeoTIFF, as gdal_translate does, for population.file."
_TABLE = "Save the table as CSV."
_SHAPES = "Export it as GeoJSON or CSV, or a raster as GeoTIFF."
_UNPACK = "Unpack it, and give the file inside."
_DOCUMENT = "Give the data itself: a table as CSV, or a raster as GeoTIFF."
_PEOPLE_ONLY = "Only population.file takes a raster."
_PLACES_ONLY = "Only region.file, population.file and network.gateway_file take shapes; save a table as CSV."

TIFF = Format("a TIFF raster", _PEOPLE_ONLY)
NETCDF = Format("a NetCDF raster", _PEOPLE_ONLY)
HDF5 = Format("a NetCDF-4 or HDF5 file", _RASTER)
ASCII_GRID = Format("an ESRI ASCII grid", _PEOPLE_ONLY)
PARQUET = Format("a Parquet table", _TABLE)
ZIP = Format("a zip archive", _UNPACK)
WORKBOOK = Format("a workbook", "Save the sheet as CSV.")
OLD_OFFICE = Format("an Excel 97-2003 workbook, or another Office file", "Save the sheet as CSV.")
_ENVI = Format("a raster of bare numbers (BIL, BSQ, FLT or ENVI)", _RASTER)
_ARC_GRID = Format("an ArcInfo binary grid", _RASTER)

_SIGNATURES = {
    rb"II[*+]\0|MM\0[*+]": TIFF,
    rb"CDF[\x01\x02\x05]": NETCDF,
    rb"\x89HDF\r\n": HDF5,
    rb"PAR1": PARQUET,
    rb"PK(\x03\x04|\x05\x06)": ZIP,
    rb"\xd0\xcf\x11\xe0": OLD_OFFICE,
    rb"\x0e\x03\x13\x01": Format("an HDF4 file", _RASTER),
    rb"GRIB...[\x01\x02]": Format("a GRIB file", _RASTER),
    rb"EHFA_HEADER_TAG": Format("an Erdas Imagine raster", _RASTER),
    rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51": Format("a JPEG 2000 image", _RASTER),
    rb"GRID1\.2\0": _ARC_GRID,
    rb"DSAA\s+\d|DS[BR]B.\0": Format("a Surfer grid", _RASTER),
    rb"ENVI\s+\w[\w ]*=": Format("an ENVI raster's header", _RASTER),
    rb"north:\s*\S+\s+south:": Format("a GRASS ASCII grid", _RASTER),
    rb"\x89PNG": Format("a PNG image", _DOCUMENT),
    rb"\xff\xd8\xff": Format("a JPEG image", _DOCUMENT),
    rb"GIF8[79]a": Format("a GIF image", _DOCUMENT),
    rb"BM....\0\0\0\0": Format("a BMP image", _DOCUMENT),
    rb"RIFF....WEBP": Format("a WebP image", _DOCUMENT),
    rb"%PDF-": Format("a PDF document", _DOCUMENT),
    rb"\{\\rtf": Format("a rich text document", "Save it as plain text."),
    rb"SQLite format 3\0.{52}GP": Format("a GeoPackage", _SHAPES),
    rb"SQLite format 3\0": Format("an SQLite database", _TABLE),
    rb"\0\0\x27\x0a": Format("a shapefile", _PLACES_ONLY),
    rb"fgb\x03fgb": Format("a FlatGeobuf file", _SHAPES),
    rb"PMTiles\x03": Format("a PMTiles archive", _SHAPES),
    rb"\0\0\0.\n\tOSMHeader": Format("an OpenStreetMap PBF file", _SHAPES),
    rb"AC10\d\d\0": Format("an AutoCAD drawing", _SHAPES),
    rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\0\0": Format("a dBase table", _TABLE),
    rb"\0\x01\0\0Standard (Jet|ACE)": Format("an Access database", _TABLE),
    rb".{8}DUCK.\0\0\0": Format("a DuckDB database", _TABLE),
    rb"ARROW1\0|FEA1.{,8}\0": Format("an Arrow or Feather file", "Save the table as Parquet or CSV."),
    rb"ORC[\0-\x1f]": Format("an ORC table", _TABLE),
    rb"Obj\x01": Format("an Avro file", _TABLE),
    rb"\x93NUMPY": Format("a NumPy array", _DOCUMENT),
    rb"\x80[\x04\x05]\x95|\x80[\x02\x03][c\]}(]": Format("a Python pickle", _DOCUMENT),
    rb"MATLAB \d\.\d MAT-file": Format("a MATLAB file", _DOCUMENT),
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": Format("an R data file", _DOCUMENT),
    rb"<stata_dta>": Format("a Stata file", _TABLE),
    rb"\$FL[23]@": Format("an SPSS file", _TABLE),
    rb"\0{12}\xc2\xea\x81\x60": Format("a SAS file", _TABLE),
    rb"7z\xbc\xaf": Format("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": Format("a RAR archive", _UNPACK),
    rb"BZh[1-9]1AY": Format("a bzip2 file", _UNPACK),
    rb"\xfd7zXZ": Format("an xz file", _UNPACK),
    rb"\x28\xb5\x2f\xfd": Format("a Zstandard file", _UNPACK),
    rb"\x04\x22\x4d\x18": Format("an LZ4 file", _UNPACK),
    rb"\x1f\x8b": Format("a gzip file packed twice", _UNPACK),
    rb".{257}ustar(\0|  \0)": Format("a tar archive", _UNPACK),
    rb"version \S+git-lfs": Format("a Git LFS pointer", "Fetch the file itself, with git lfs pull."),
    rb"\W*<.*?(?<=<)(VRTDataset|OGRVRTDataSource)\b": Format("a GDAL virtual file (VRT)", "Give the files it names."),
    rb"\W*<.*?(?<=<)(GDAL_WMT?S|WCS_GDAL)\b": Format("a description of a web map service", _RASTER),
    rb"\W*<.*?(?<=<)netcdf\b": Format("an NcML description", "Give the NetCDF files that it names."),
    rb"\W*<.*?office:spreadsheet\b": Format("a workbook saved as XML", "Save it as xlsx, ods or CSV."),
}
_SUFFIXES = {
    **dict.fromkeys((".bil", ".bip", ".bsq", ".flt"), _ENVI),
    ".adf": _ARC_GRID,
    ".gri": Format("an R raster", _RASTER),
    ".rst": Format("an Idrisi raster", _RASTER),
    ".sdat": Format("a SAGA raster", _RASTER),
    ".gdbtable": Format("a part of a file geodatabase", _SHAPES),
}
"""Binary formats with no signature."""

_TEXTS = {
    r"\s*(<\?xml[^>]*>\s*)?<kml\b": Format("KML", _PLACES_ONLY),
    r"\s*<[?!\w]": Format("XML", _TABLE),
    r'\s*\{.*"(FeatureCollection|Feature|Topology|coordinates)"': Format("GeoJSON or TopoJSON", _PLACES_ONLY),
    r'\s*(\{\s*"|\[\s*[\[{])': Format("JSON", _TABLE),
    r"\s*ncols\s+\d": ASCII_GRID,
}


def format_of(path: Path, head: bytes) -> Format | None:
    """The format of a file that no reader of text can use, or None if it may be text for one."""
    for signature, found in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return found
    return _SUFFIXES.get(path.suffix.lower()) if b"\0" in head else None


def text_format(text: str) -> Format | None:
    """The format of text that some reader takes, but that is not a table."""
    head = text[:HEAD_BYTES]
    return next((found for start, found in _TEXTS.items() if re.match(start, head, re.DOTALL | re.IGNORECASE)), None)


def zipped_format(members: list[str]) -> Format:
    """Many formats are zip archives. Their members tell them apart."""
    if {"xl/workbook.xml", "xl/workbook.bin"} & set(members) or {"mimetype", "content.xml"} <= set(members):
        return WORKBOOK
    if "[Content_Types].xml" in members:
        return Format("a Word or PowerPoint document", _DOCUMENT)
    if any(name.endswith(".iwa") for name in members):
        return Format("an Apple Numbers or Pages document", _TABLE)
    if any(name.endswith(".gdbtable") for name in members):
        return Format("a zipped file geodatabase", _SHAPES)
    if any(name.endswith((".zarray", "zarr.json")) for name in members):
        return Format("a zipped Zarr store", _RASTER)
    return _ARC_GRID if any(name.endswith("hdr.adf") for name in members) else ZIP
