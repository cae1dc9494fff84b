"""Small files of outlines and sites in every format, and how to read them."""

import json

import numpy as np
import pytest
import shapely
from fairbeam.sims.network.gateways import build_gateways
from fairbeam.sims.scenario.keys import Network, Region
from fairbeam.sims.users.region import build_area
from population_files import zipped

FIELDS = {"Nörth": shapely.box(8, 50, 9, 51), "South": shapely.box(11, 44, 13, 45)}
MASTS = {"Nörth": shapely.Point(8.5, 50.5), "South": shapely.Point(11.5, 44.5)}
MASTS_READ = [("Nörth", 50.5, 8.5), ("South", 44.5, 11.5)]


def outline(path, **keys):
    return build_area(Region(file=str(path), **keys), 0.25).outline


def sites(path):
    gateways = build_gateways(Network(gateway_file=str(path)))
    return list(zip(gateways.name, gateways.lat_deg.tolist(), gateways.lon_deg.tolist(), strict=True))


def written(path, content):
    if isinstance(content, dict | list):
        content = json.dumps(content)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def feature(geometry, **properties):
    if isinstance(geometry, shapely.Geometry):
        geometry = shapely.geometry.mapping(geometry)
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features, **members):
    return {"type": "FeatureCollection", "features": list(features), **members}


def zip_file(path, members):
    return written(path, zipped(members))


def by_gdal(path, shapes, crs="EPSG:4326", column="name", **options):
    """The suffix picks the format."""
    raw = pytest.importorskip("pyogrio.raw")
    kind = next(shape.geom_type for shape in shapes.values() if shape is not None)
    names = np.array(list(shapes), object)
    raw.write(
        str(path), shapely.to_wkb(list(shapes.values())), [names], [column], geometry_type=kind, crs=crs, **options
    )
    return path


def shapefile_parts(folder, stem, shapes):
    by_gdal(folder / f"{stem}.shp", shapes)
    return {part.name: part.read_bytes() for part in sorted(folder.glob(f"{stem}.*"))}


def placemark(name, shape):
    pytest.importorskip("pyogrio")
    geometry = "<coordinates>{}</coordinates>".format(" ".join(f"{x},{y},0" for x, y in shapely.get_coordinates(shape)))
    if shape.geom_type == "Polygon":
        geometry = f"<outerBoundaryIs><LinearRing>{geometry}</LinearRing></outerBoundaryIs>"
    return f"<Placemark><name>{name}</name><{shape.geom_type}>{geometry}</{shape.geom_type}></Placemark>\n"


def kml(shapes, more=""):
    body = "".join(placemark(name, shape) for name, shape in shapes.items())
    return f'<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}{more}</Document></kml>'


def topology(shapes):
    """Quantised to half degrees. Each ring is two arcs, the second stored backwards."""
    arcs, geometries = [], []
    for name, shape in shapes.items():
        points = ((shapely.get_coordinates(shape) - (5, 40)) * 2).astype(int)
        if shape.geom_type == "Point":
            geometry = {"coordinates": points[0].tolist()}
        else:
            geometry = {"arcs": [[len(arcs), ~(len(arcs) + 1)]]}
            arcs += [np.diff(arc, axis=0, prepend=0).tolist() for arc in (points[:3], points[2:][::-1])]
        geometries.append({"type": shape.geom_type, "properties": {"name": name}, **geometry})
    objects = {"places": {"type": "GeometryCollection", "geometries": geometries}}
    return {
        "type": "Topology",
        "transform": {"scale": [0.5, 0.5], "translate": [5, 40]},
        "arcs": arcs,
        "objects": objects,
    }


WRITERS = {
    "geojson": lambda folder, shapes: written(
        folder / "a.geojson", collection(*(feature(shape, name=name) for name, shape in shapes.items()))
    ),
    "topojson": lambda folder, shapes: written(folder / "a.json", topology(shapes)),
    "shapefile": lambda folder, shapes: by_gdal(folder / "a.shp", shapes),
    "zipped shapefile": lambda folder, shapes: zip_file(
        folder / "b.zip", {f"in/{name.upper()}": part for name, part in shapefile_parts(folder, "a", shapes).items()}
    ),
    "geopackage": lambda folder, shapes: by_gdal(folder / "a.gpkg", shapes),
    "kml": lambda folder, shapes: written(folder / "a.kml", kml(shapes)),
    "kmz": lambda folder, shapes: zip_file(folder / "a.kmz", {"doc.kml": kml(shapes), "files/pin.png": b"\x89PNG"}),
}
