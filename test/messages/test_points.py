from types import SimpleNamespace

import numpy as np
import pytest

from cfs_planner import InputError
from cfs_planner.messages.points import points_in

DATATYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8}


def cloud_of(points, rng, kinds=("f4", "f8")):
    """`points` (rows, columns, 3) in a random layout, with noise wherever the layout has room."""
    order, fields, step = rng.choice(["<", ">"]), [], 0
    for name in rng.permutation(["x", "y", "z", "intensity", "ring"]):
        kind, offset = rng.choice(kinds), step + int(rng.integers(0, 4))
        fields.append(SimpleNamespace(name=name, offset=offset, datatype=DATATYPES[kind], kind=np.dtype(order + kind)))
        step = offset + fields[-1].kind.itemsize + int(rng.integers(0, 3))
    height, width, _ = points.shape
    row_step = width * step + int(rng.integers(0, 9))
    data = bytearray(rng.bytes(height * row_step))
    for field in (field for field in fields if field.name in "xyz"):
        for (row, column), value in np.ndenumerate(points[..., "xyz".index(field.name)]):
            at = row * row_step + column * step + field.offset
            data[at : at + field.kind.itemsize] = np.array(value, field.kind).tobytes()
    layout = {"height": height, "width": width, "point_step": step, "row_step": row_step}
    return SimpleNamespace(**layout, fields=fields, is_bigendian=order == ">", data=bytes(data))


def test_any_order_padding_type_and_endianness():
    rng = np.random.default_rng(0)
    for trial in range(100):
        points = rng.integers(0, 100, (*rng.integers(1, 6, 2), 3)).astype(float)
        if trial % 2:
            points[rng.random(points.shape) < 0.2] = np.nan
        cloud = cloud_of(points, rng, ("f4", "f8") if trial % 2 else list(DATATYPES))
        np.testing.assert_array_equal(points_in(cloud), points.reshape(-1, 3).T)


def test_an_empty_cloud_needs_no_fields():
    assert np.shape(points_in(SimpleNamespace(height=1, width=0, row_step=0, point_step=0))) == (3, 0)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda cloud: setattr(cloud, "data", cloud.data[:-20]), "bytes do not fit"),
        (lambda cloud: setattr(cloud, "row_step", 5), "bytes do not fit"),
        (lambda cloud: setattr(cloud, "point_step", 0), "beyond the point_step"),
        (lambda cloud: setattr(cloud, "width", 500_001), "1000002 points are more than the limit of 1000000"),
        (lambda cloud: setattr(cloud, "fields", [f for f in cloud.fields if f.name != "z"]), "no field 'z'"),
        (lambda cloud: [setattr(field, "datatype", 0) for field in cloud.fields], "unknown datatype 0"),
    ],
)
def test_a_malformed_cloud_is_refused(spoil, words):
    cloud = cloud_of(np.zeros((2, 3, 3)), np.random.default_rng(1))
    spoil(cloud)
    with pytest.raises(InputError, match=words):
        points_in(cloud)
