"""Depth cameras and 3D lidars among boxes (left, bottom, low, right, top, high) on a floor."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from cfs_planner.messages.rigid import Rigid


class Camera(NamedTuple):
    """`rays` (n, 3) are unit vectors in its own frame, which has the pose `mount` on the robot."""

    mount: Rigid
    rays: np.ndarray
    near: float = 0.25
    far: float = 8.0

    def points(self, pose, boxes, rng=None):
        """What it reports (n, 3) with the robot at `pose`; NaN for no return."""
        matrix = Rigid.level_at(*pose).then(self.mount).matrix
        origin, rays = matrix[:, 3], self.rays @ matrix[:, :3].T + 1e-12
        ranges = np.where(rays[:, 2] < 0, -origin[2] / rays[:, 2], np.inf)
        for box in np.reshape(boxes, (-1, 2, 3)):
            one, other = (box[0] - origin) / rays, (box[1] - origin) / rays
            enters, leaves = np.minimum(one, other).max(axis=1), np.maximum(one, other).min(axis=1)
            ranges = np.where((enters > 0) & (enters < leaves), np.minimum(ranges, enters), ranges)
        ranges[(ranges < self.near) | (ranges > self.far)] = np.nan
        return self.rays * (ranges if rng is None else ranges + rng.normal(0, 0.005, len(ranges)))[:, None]


def depth_camera(height=0.5, pitch=0.2, roll=0.0, size=(96, 60)):
    """87 by 58 degrees, in an optical frame: z ahead, and x to the right. It looks down by `pitch`."""
    u, v = np.meshgrid(np.linspace(-0.95, 0.95, size[0]), np.linspace(-0.55, 0.55, size[1]))
    rays = np.column_stack([u.ravel(), v.ravel(), np.ones(u.size)])
    turn = Rotation.from_euler("YX", [pitch, roll]) * Rotation.from_quat([-0.5, 0.5, -0.5, 0.5])
    return Camera(Rigid(0.1, 0.0, height, *turn.as_quat().tolist()), rays / np.linalg.norm(rays, axis=1)[:, None])


def spinning_lidar(height=0.6):
    """16 rings, from 15 degrees down to 15 up."""
    around, up = (a.ravel() for a in np.meshgrid(np.arange(450) * 2 * np.pi / 450, np.radians(np.arange(-15, 16, 2))))
    rays = np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    return Camera(Rigid(z=height), rays, 0.4, 30.0)


def outline(box):
    return [[box[0], box[1]], [box[3], box[1]], [box[3], box[4]], [box[0], box[4]]]
