"""Whatever the damage, a parser of shapes or elements gives a result or an InputError."""

import contextlib
import copy
import json
import random

import pytest
from fairbeam.sims.errors import InputError
from fairbeam.sims.files.elements import read_elements
from input_files import FLEET, FORMATS, TLE
from shape_files import FIELDS, MASTS, WRITERS, collection, feature, outline, sites, topology, written

pytestmark = pytest.mark.filterwarnings("error")

JUNK = [bytes([byte]) for byte in b'\0"\n ,-+9e.[{<&=\xff\x7f']
JUNK += [b"", b"nan", b"1e999", b"null", b"\xff\xff\xff\x7f", b"\0\0\0\0", b"9" * 30]
VALUES = [
    None,
    True,
    0,
    -1,
    1e308,
    10**400,
    float("nan"),
    "",
    "x",
    "Point",
    [],
    {},
    [[]],
    [1],
    [[1, 2]],
    [None],
    {"a": 1},
]
LINES = TLE.splitlines()
DOCUMENTS = {
    "outline": (outline, collection(*(feature(shape, name=name) for name, shape in FIELDS.items()), crs="EPSG:4230")),
    "projected": (
        outline,
        {"type": "Polygon", "crs": "EPSG:3035", "coordinates": [[[4e6, 3e6], [5e6, 3e6], [4e6, 4e6]]]},
    ),
    "named": (lambda path: outline(path, name="South"), topology(FIELDS)),
    "points": (sites, collection(*(feature(shape, label=name) for name, shape in MASTS.items()))),
    "topology of points": (sites, topology(MASTS)),
    "sites": (sites, {"all": [{"name": "A", "lat": 1, "lon": "2"}, {"id": "B", "at": {"lat": 3, "lng": 4}}]}),
    "omm": (read_elements, FLEET),
    "wrapped tle": (read_elements, {"all": [{"name": "A", "line1": LINES[1], "line2": LINES[2]}, LINES[3:6]]}),
}
TEXTS = {name: write(FLEET) for name, write in FORMATS.items()} | {"bare": "\n".join(line[:68] for line in LINES)}


def damaged(data, rng):
    """Most damage keeps the length, so that it gets past checks of size and columns."""
    data = bytearray(data)
    filled = [at for at, byte in enumerate(data) if byte]
    for _ in range(rng.randint(1, 3)):
        at, piece = rng.choice(filled), rng.choice(JUNK)
        data[at : at + rng.choice([len(piece)] * 6 + [0, 3, 10**6])] = piece
    return bytes(data)


def members(item):
    for key in list(item if isinstance(item, dict) else range(len(item))):
        yield item, key
        if isinstance(item[key], dict | list):
            yield from members(item[key])


@pytest.mark.parametrize("name", DOCUMENTS)
def test_json_with_any_value_anywhere(name, tmp_path):
    read, clean = DOCUMENTS[name]
    read(written(tmp_path / "a", clean))
    rng = random.Random(name)
    for _ in range(200):
        document = json.loads(json.dumps(clean))
        parent, key = rng.choice(list(members(document)))
        parent[key] = copy.deepcopy(rng.choice(VALUES))
        if rng.random() < 0.15:
            del parent[key]
        with contextlib.suppress(InputError):
            read(written(tmp_path / "a", document))


@pytest.mark.parametrize("name", TEXTS)
def test_elements_with_damaged_bytes(name, tmp_path):
    rng = random.Random(name)
    for _ in range(200):
        with contextlib.suppress(InputError):
            read_elements(written(tmp_path / "a", damaged(TEXTS[name].encode(), rng)))


@pytest.mark.parametrize(("read", "shapes"), [(outline, FIELDS), (sites, MASTS)], ids=["outline", "sites"])
@pytest.mark.parametrize("name", WRITERS)
def test_shapes_with_damaged_bytes(name, read, shapes, tmp_path):
    path, rng = WRITERS[name](tmp_path, shapes), random.Random(name)
    parts = {part: part.read_bytes() for part in sorted(tmp_path.glob(f"{path.stem}.*"))}
    for _ in range(60):
        part = rng.choice(list(parts))
        written(part, damaged(parts[part], rng))
        with contextlib.suppress(InputError):
            read(path)
        written(part, parts[part])
