import numpy as np
import pytest
import shapely

from cfs_planner import InputError, KeepIn, Polygon
from cfs_planner.geometry.grid import Grid

from test.oracle import box, posed, shape, star_polygon

WINDOW = (0, 0, 1, 1)
U = [[0, 0], [3, 0], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3]]


def pieces_of(vertices, holes=()):
    return [piece.vertices for piece in Polygon(vertices, holes).pieces(WINDOW)]


@pytest.mark.parametrize("offset", [0, 1e6])
def test_pieces_are_convex_and_cover_exactly_the_polygon(offset):
    rng = np.random.default_rng(0)
    for trial in range(60):
        ring = star_polygon(rng, size=4, corners=rng.integers(5, 25)) + offset
        holes = [star_polygon(rng, size=0.4, corners=5) + offset] * (trial % 2)
        pieces = pieces_of(ring[:: rng.choice([-1, 1])], holes)
        assert all(shapely.Polygon(p).area == pytest.approx(shape(p).area, abs=1e-6) for p in pieces)
        union = shapely.union_all([shape(p) for p in pieces])
        assert union.symmetric_difference(shapely.Polygon(ring, holes)).area < 1e-6


def test_neighbouring_pieces_overlap():
    pieces = [shape(p) for p in pieces_of(U)]
    touching = [(a, b) for a in pieces for b in pieces if a is not b and a.intersects(b)]
    assert len(pieces) == 3
    assert touching
    assert all(a.intersection(b).area > 0.1 for a, b in touching)


@pytest.mark.parametrize("ring", [box(0, 0, 2, 1), U])
def test_the_way_a_polygon_is_written_changes_nothing(ring):
    middle = np.mean(ring[:2], axis=0).tolist()
    forms = [
        ring[::-1],
        ring[2:] + ring[:2],
        ring + ring[:1],
        [ring[0], ring[0], middle, *ring[1:]],
        [middle, *ring[1:], ring[0]],
    ]
    expected = [p.tolist() for p in pieces_of(ring)]
    assert all([p.tolist() for p in pieces_of(form)] == expected for form in forms)


def test_a_point_and_a_segment_are_polygons():
    assert [p.tolist() for p in pieces_of([[1, 2], [1, 2]])] == [[[1, 2]]]
    assert [p.tolist() for p in pieces_of([[1, 0], [0, 0], [3, 0]])] == [[[0, 0], [3, 0]]]


def test_a_polygon_that_crosses_itself_is_covered_with_a_warning(caplog):
    pentagram = [[np.cos(a), np.sin(a)] for a in np.arange(5) * 4 * np.pi / 5]
    assert any(shape(p).contains(shapely.Point(0, 0)) for p in pieces_of(pentagram))
    assert "crosses or touches itself" in caplog.text


@pytest.mark.parametrize("offset", [0, 1e6])
def test_any_scribble_is_covered_and_no_further_than_its_hull(offset):
    rng = np.random.default_rng(3)
    for _ in range(150):
        ring = rng.integers(0, 5, (rng.integers(2, 10), 2)) * rng.choice([1, 0.1]) + float(offset)
        pieces = pieces_of(ring)
        outline = shapely.points(np.linspace(ring, np.roll(ring, 1, axis=0), 30).reshape(-1, 2))
        assert shapely.distance([shape(p) for p in pieces], outline[:, None]).min(axis=1).max() < 1e-6
        assert shapely.distance(shape(ring), shapely.points(np.vstack(pieces))).max() < 1e-6


def test_a_grids_rectangles_and_dots_match_its_cells():
    occupied = np.random.default_rng(4).random((12, 9)) < 0.6
    grid = Grid(occupied, 0.5, (3.0, -1.0, 0.7))
    cells = shapely.union_all([shapely.box(j / 2, i / 2, j / 2 + 0.5, i / 2 + 0.5) for i, j in np.argwhere(occupied)])
    cells = posed(cells, grid.origin)
    assert (
        shapely.union_all(shapely.buffer(shapely.polygons(grid.rectangles()), 1e-9)).symmetric_difference(cells).area
        < 1e-6
    )
    dots = grid.dots()
    assert shapely.union_all(shapely.buffer(shapely.points(dots[:, :2]), dots[:, 2] * 1.01)).covers(cells.boundary)
    for point in np.random.default_rng(5).uniform(-3, 8, (100, 2)):
        assert grid.holds(*point) == cells.contains(shapely.Point(point))


def test_a_keep_in_that_crosses_itself_frees_only_what_it_encloses_once(caplog):
    star = [(np.cos(a), np.sin(a)) for a in np.arange(5) * 4 * np.pi / 5]
    solid = [KeepIn(star).region((-2, -2, 2, 2)).covers(shapely.Point(x, 0)) for x in (0.0, 0.8, 1.5)]
    assert solid == [True, False, True]
    assert caplog.text.count("counts as free") == 3


def test_a_hole_outside_its_polygon_is_refused():
    with pytest.raises(InputError, match=r"holes\[0\]: it lies outside"):
        Polygon([[0, 0], [1, 0], [1, 1]], [[[7, 7], [8, 7], [8, 8]]])
