"""The points of a sensor_msgs/PointCloud2, whatever its layout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfs_planner.base.errors import InputError, brief

MAX_CLOUD_POINTS = 1_000_000  # a depth image of 1280 by 720 fits; more would take most of a cycle
_TYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"], start=1))  # of PointField


def points_in(cloud: Any) -> list[NDArray[Any]]:
    """The fields x, y and z in metres, each (n,) and where possible a view of the message."""
    shape, steps = (cloud.height, cloud.width), (cloud.row_step, cloud.point_step)
    if (count := cloud.height * cloud.width) > MAX_CLOUD_POINTS:
        raise InputError(f"its {count} points are more than the limit of {MAX_CLOUD_POINTS}; thin it out")
    if not count:
        return [np.empty(0)] * 3
    row = cloud.width * cloud.point_step
    if cloud.height == 1 or not cloud.row_step:  # many publishers leave it unset where it says nothing
        steps = row, cloud.point_step
    if steps[0] < row or len(cloud.data) < steps[0] * (cloud.height - 1) + row:
        layout = f"a height of {shape[0]}, width {shape[1]}, row_step {steps[0]} and point_step {steps[1]}"
        raise InputError(f"its {len(cloud.data)} bytes do not fit {layout}")
    fields, points = {field.name: field for field in cloud.fields}, []
    for name in "xyz":
        if name not in fields:
            raise InputError(f"it has no field '{name}', only {brief(list(fields))}")
        if fields[name].datatype not in _TYPES:
            raise InputError(f"its field '{name}' has the unknown datatype {fields[name].datatype}")
        kind = np.dtype(_TYPES[fields[name].datatype]).newbyteorder(">" if cloud.is_bigendian else "<")
        if fields[name].offset + kind.itemsize > cloud.point_step:
            raise InputError(f"its field '{name}' lies beyond the point_step of {cloud.point_step}")
        points.append(np.ndarray(shape, kind, cloud.data, fields[name].offset, steps).reshape(-1))
    return points
