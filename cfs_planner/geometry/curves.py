"""A smooth edge, and the paper's safety index for a boundary: φ(p) = f(p₁) - p₂ in the edge's own frame."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cfs_planner.base.arrays import Floats
from cfs_planner.base.errors import InputError

_SAMPLES = 401


@dataclass(frozen=True)
class Curve:
    """p₂ = f(p₁) for p₁ in `span`, continued straight beyond it. What lies above it, on its left, is solid.

    The frame has its `origin` (2,) and its p₁ `axis` (2,) in the world. `bend` ≥ -f'' everywhere, in 1/m,
    so that the paper's H* is bend · axis axisᵀ.
    """

    origin: Floats
    axis: Floats
    span: tuple[float, float]
    function: Callable[[Floats], Floats]
    bend: float

    @staticmethod
    def through(points: Floats) -> "Curve":
        """The cubic spline through (n, 2) points: a line for two, a parabola for three."""
        chord = points[-1] - points[0]
        if not chord.any():
            raise InputError("a curve needs two different end points")
        axis = chord / np.linalg.norm(chord)
        along, across = (points - points[0]) @ axis, (points - points[0]) @ [-axis[1], axis[0]]
        if np.any(np.diff(along) <= 0):
            raise InputError("each point of a curve must lie further along the line from its first point to its last")
        return _spline(points[0], axis, along, across)

    @property
    def normal(self) -> Floats:
        """The p₂ axis, which points into the solid side."""
        return np.array([-self.axis[1], self.axis[0]])

    def slope(self, along: Floats) -> Floats:
        """f'(p₁)."""
        inner = np.clip(along, self.span[0] + 1e-6, self.span[1] - 1e-6)
        return (self.function(inner + 1e-6) - self.function(inner - 1e-6)) / 2e-6

    def height(self, along: Floats) -> Floats:
        """f(p₁)."""
        inner = np.clip(along, *self.span)
        low, high = self.slope(np.array(self.span))
        return self.function(inner) + np.where(along < inner, low, high) * (along - inner)

    def index(self, points: Floats) -> tuple[Floats, Floats]:
        """φ (...,) and ∇φ (..., 2) at points (..., 2)."""
        along, across = (points - self.origin) @ self.axis, (points - self.origin) @ self.normal
        return self.height(along) - across, self.slope(along)[..., None] * self.axis - self.normal

    def points(self, low: float, high: float) -> Floats:
        """A polyline (n, 2) from p₁ = low to high that has all of the solid side on its left."""
        along = np.linspace(*self.span, _SAMPLES // 4)
        sag = max(float(np.diff(self.height(along), 2).max()), 0.0) / 8
        along = np.unique(np.clip([low, *along, high], low, high))
        return self.origin + np.outer(along, self.axis) + np.outer(self.height(along) - sag, self.normal)

    def moved_out(self, margin: float) -> "Curve":
        """A curve that keeps `margin` from this one: g(p₁) = min over u of f(p₁ + u) - √(margin² - u²).

        Where a hollow is tighter than the margin, g has a kink and no H*. Then f is lowered as a whole instead,
        by margin · √(1 + max f'²), which keeps more than the margin where the curve is flatter.
        """
        if margin == 0:
            return self
        along = np.linspace(self.span[0] - margin, self.span[1] + margin, 2 * _SAMPLES - 1)
        angles = np.linspace(-math.pi / 2, math.pi / 2, 257)
        exact = (self.height(along[:, None] + margin * np.sin(angles)) - margin * np.cos(angles)).min(axis=1)
        curve = _spline(self.origin, self.axis, along[::2], exact[::2])
        stretch = math.hypot(1.0, float(np.abs(self.slope(along)).max()))
        drop = max(float((curve.height(along) - exact).max()), 0.0) + margin * stretch * (math.pi / 512) ** 2
        if curve.bend > 10 * self.bend + 1 or (self.bend == 0 and np.ptp(self.slope(along)) < 1e-6):
            curve, drop = self, margin * stretch
        return replace(curve, origin=self.origin - drop * self.normal)


def _spline(origin: Floats, axis: Floats, along: Floats, across: Floats) -> Curve:
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(along, across)
    bend = float(-spline(along, 2).min())  # f'' is linear between knots, so its least value is at one
    return Curve(origin, axis, (along[0], along[-1]), spline, bend if bend > 1e-9 else 0.0)
