"""The outline that ImageJ fills for each kind of ROI."""

import math

import numpy as np
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi
from scipy.interpolate import BPoly, CubicSpline

from embedseg_zoo.readers.annotations.polygons import Ring

AREA_TYPES = (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED, ROI_TYPE.RECT, ROI_TYPE.OVAL)

# Enough to stay within a thousandth of a pixel of a circle 1,000 pixels wide.
_POINTS_PER_QUARTER = 400
# ImageJ draws a spline as a polygon, with a corner every two pixels and at least a hundred.
_SPLINE_STEP = 2
_MIN_SPLINE_POINTS = 100
# Keeps a spline's knots apart where the user clicked twice on one spot.
_MIN_KNOT_GAP = 1e-3
# The steps of a Java path, and how many points follow each.
_MOVE, _LINE, _QUADRATIC, _CUBIC, _CLOSE = range(5)
_POINTS_OF_STEP = {_MOVE: 1, _LINE: 1, _QUADRATIC: 2, _CUBIC: 3, _CLOSE: 0}


def rings(roi: ImagejRoi) -> list[Ring]:
    """The closed outlines of a ROI of one of the `AREA_TYPES`."""
    if roi.multi_coordinates is not None:
        return _path(roi.multi_coordinates.tolist())
    if roi.roitype in (ROI_TYPE.RECT, ROI_TYPE.OVAL):
        return [_box_shape(roi)]
    corners = np.asarray(roi.coordinates(), float)
    return [_spline(corners) if roi.options & ROI_OPTIONS.SPLINE_FIT else corners]


def _path(numbers: list[float]) -> list[Ring]:
    """A composite ROI, which has holes or several parts. roifile's own reading of it knows no curves."""
    outlines: list[list[Ring]] = []
    position = 0
    while position < len(numbers):
        step = int(numbers[position])
        end = position + 1 + 2 * _POINTS_OF_STEP[step]
        points = np.reshape(numbers[position + 1 : end], (-1, 2))
        if step == _MOVE:
            outlines.append([points])
        elif step == _LINE:
            outlines[-1].append(points)
        elif step != _CLOSE:
            controls = np.vstack([outlines[-1][-1][-1], points])
            bezier = BPoly(controls[:, None], [0, 1])
            outlines[-1].append(bezier(np.linspace(0, 1, _POINTS_PER_QUARTER)))
        position = end
    return [np.concatenate(pieces) for pieces in outlines]


def _box_shape(roi: ImagejRoi) -> Ring:
    """A rectangle, a rounded rectangle or an oval: four quarters of an ellipse, joined by straight sides."""
    corner, size = np.array([roi.left, roi.top]), np.array([roi.right - roi.left, roi.bottom - roi.top])
    if roi.subpixelrect:  # ImageJ moves these to whole pixels before it fills them
        corner, size = np.trunc([roi.xd, roi.yd]), np.ceil([roi.widthd, roi.heightd])
    diameters = size if roi.roitype == ROI_TYPE.OVAL else np.minimum(size, roi.rounded_rect_arc_size)
    points = _POINTS_PER_QUARTER if diameters.any() else 1
    quarters = []
    for turn, side in enumerate([(1, 1), (-1, 1), (-1, -1), (1, -1)]):
        angle = np.linspace(turn, turn + 1, points) * math.pi / 2
        centre = corner + size / 2 + side * (size - diameters) / 2
        quarters.append(centre + np.column_stack([np.cos(angle), np.sin(angle)]) * diameters / 2)
    return np.concatenate(quarters)


def _spline(corners: Ring) -> Ring:
    """ImageJ's Fit Spline: a closed cubic spline whose knots are apart by the root of the corners' distance."""
    closed = np.vstack([corners, corners[:1]])
    distances = np.linalg.norm(np.diff(closed, axis=0), axis=1)
    knots = np.cumsum([0, *np.maximum(np.sqrt(distances), _MIN_KNOT_GAP)])
    points = max(_MIN_SPLINE_POINTS, int(distances.sum() / _SPLINE_STEP))
    return np.asarray(CubicSpline(knots, closed, bc_type="periodic")(np.linspace(0, knots[-1], points)))
