"""Small rasters, workbooks and archives, and the cells that a file gives."""

import io
import warnings
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import rasterio
from fairbeam.sims.scenario.loading import load_scenario
from fairbeam.sims.users.cells import build_tiling
from fairbeam.sims.users.population import build_cells
from fairbeam.sims.users.region import build_area
from scipy.io import netcdf_file

QUARTERS = np.array([[1000.0, 2000], [3000, 4000]])
"""From 8 to 10 E and from 51 down to 49 N, in the tests that use it."""
IN_QUARTERS = {(50.5, 8.5): 1000, (50.5, 9.5): 2000, (49.5, 8.5): 3000, (49.5, 9.5): 4000}


def cells_of(file, box=None, **keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    keys |= {
        f"region.{edge}": value for edge, value in zip(("south", "north", "west", "east"), box or (), strict=False)
    }
    scenario = load_scenario("europe", keys | ({"population.file": file} if file else {}))
    area = build_area(scenario.region, scenario.cells.size_deg)
    return build_cells(build_tiling(area, scenario.cells), scenario.counting, seed=scenario.seed)


def by_degree(file, box=(49, 51, 8, 10), **keys):
    """The people in each square of one degree, by its centre."""
    cells = cells_of(file, box, cells__size_deg=1, **{f"population__{key}": value for key, value in keys.items()})
    return dict(
        zip(zip(cells.lat_deg.tolist(), cells.lon_deg.tolist(), strict=True), cells.people.tolist(), strict=True)
    )


def raster(path, values, west, north, pixel, crs="EPSG:4326", nodata=None):
    return placed_raster(path, values, (pixel, 0, west, 0, -pixel, north), crs, nodata)


def placed_raster(path, values, transform, crs="EPSG:4326", nodata=None):
    bands = values.reshape(-1, *values.shape[-2:])
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True), dtype=values.dtype)
    place = {"crs": crs, "transform": transform and rasterio.Affine(*transform)}
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.open(path, "w", "GTiff", nodata=nodata, **place, **shape) as f,
    ):
        f.write(bands)
    return path


def netcdf(path, axes, variables, **attributes):
    """`axes` gives each dimension's values, in the order of the variables' dimensions."""
    with netcdf_file(path, "w") as file:
        for name, values in axes.items():
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "d", (name,))
            axis[:] = values
            axis.units = {"lat": "degrees_north", "lon": "degrees_east"}.get(name, "years")
        for name, values in variables.items():
            variable = file.createVariable(name, "d", tuple(axes))
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)
    return path


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def xlsx(sheets):
    def cell(value):
        if isinstance(value, str):
            return f'<c t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        return f'<c t="b"><v>{value:d}</v></c>' if isinstance(value, bool) else f"<c><v>{value}</v></c>"

    office, numbers = "http://schemas.openxmlformats.org/officeDocument/2006/relationships", range(len(sheets))
    names = "".join(f'<sheet name="{name}" sheetId="{n + 1}" r:id="r{n}"/>' for n, name in enumerate(sheets))
    links = "".join(f'<Relationship Id="r{n}" Type="{office}/worksheet" Target="worksheets/{n}.xml"/>' for n in numbers)
    book = f'<Relationship Id="r" Type="{office}/officeDocument" Target="xl/workbook.xml"/>'
    members = {
        "_rels/.rels": f"<Relationships>{book}</Relationships>",
        "xl/workbook.xml": f'<workbook xmlns:r="{office}"><sheets>{names}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
    }
    for n, rows in enumerate(sheets.values()):
        body = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
        members[f"xl/worksheets/{n}.xml"] = f"<worksheet><sheetData>{body}</sheetData></worksheet>"
    return zipped(members)


def ods(sheets):
    def cell(value):
        if isinstance(value, bool):
            kind = f'"boolean" office:boolean-value="{str(value).lower()}"'
        else:
            kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{escape(str(value))}</text:p></table:table-cell>"

    def table(name, rows):
        body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        return f'<table:table table:name="{name}">{body}</table:table>'

    tables = "".join(table(name, rows) for name, rows in sheets.items())
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{tables}</office:document-content>",
        }
    )


def xls(sheets):
    import xlwt

    book, content = xlwt.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for number, row in enumerate(rows):
            for column, value in enumerate(row):
                sheet.write(number, column, value)
    book.save(content)
    return content.getvalue()
