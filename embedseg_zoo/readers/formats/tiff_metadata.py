"""Names, pixel sizes and frame intervals, from wherever each dialect of TIFF keeps them."""

import re
from dataclasses import replace
from html import unescape
from typing import Any

from embedseg_zoo.readers.formats.ome import Description, describe_images
from embedseg_zoo.readers.metadata.units import microns, seconds

_CENTIMETRE = 3  # the tag ResolutionUnit
# A resolution in inches is a printer's setting, and so is one in centimetres with pixels of over 50 µm.
_COARSEST_PIXEL_CM = 0.005
# Bio-Formats labels slices with their indices, such as "c:1/3 z:2/9 - name".
_INDEX_LABEL = re.compile(r"[czt]:\d")


def describe_series(tiff: Any) -> list[Description]:
    """One description for each series of an open `tifffile.TiffFile`."""
    images = describe_images(tiff.ome_metadata) if tiff.is_ome else []
    if len(images) == len(tiff.series) and tiff.series[0].kind == "ome":
        return images
    by_name = {image.name: image for image in reversed(images)}
    return [_describe(tiff, series, by_name.get(series.name, images[0] if images else None)) for series in tiff.series]


def position_names(tiff: Any) -> tuple[str, ...]:
    """The names of Micro-Manager's stage positions."""
    summary = _micromanager_summary(tiff)
    positions = summary.get("StagePositions") or summary.get("InitialPositionList") or []
    return tuple(str(each.get("Label") or each.get("label") or "") for each in positions if isinstance(each, dict))


def _micromanager_summary(tiff: Any) -> dict[str, Any]:
    return dict((tiff.micromanager_metadata or {}).get("Summary") or {})


def _describe(tiff: Any, series: Any, ome: Description | None) -> Description:
    if ome is not None:
        return replace(ome, name=series.name, well=ome.well if ome.name == series.name else "")
    if tiff.is_lsm:
        return _from_lsm(tiff.lsm_metadata)
    if tiff.is_imagej:
        return _from_imagej(tiff.imagej_metadata, series)
    channels = tuple(map(_qpi_channel, series.pages)) if tiff.is_qpi else _micromanager_summary(tiff).get("ChNames")
    return Description(series.name, spacing=_plain_spacing(series.keyframe), channel_names=tuple(channels or ()))


def _from_lsm(info: dict[str, Any]) -> Description:
    return Description(
        spacing=microns({axis: (info.get(f"VoxelSize{axis.upper()}"), "m") for axis in "zyx"}),
        frame_interval=seconds(info.get("TimeIntervall"), "s"),
        channel_names=tuple((info.get("ChannelColors") or {}).get("ColorNames", ())),
    )


def _from_imagej(info: dict[str, Any], series: Any) -> Description:
    spacing = _plain_spacing(series.keyframe)
    if unit := info.get("unit"):
        width, height = _pixel_size(series.keyframe)
        depth = info.get("spacing", 1 if info.get("images", 1) > 1 else None)  # ImageJ leaves out a depth of 1
        spacing = microns(
            {"z": (depth, info.get("zunit", unit)), "y": (height, info.get("yunit", unit)), "x": (width, unit)}
        )
    return Description(
        spacing=spacing,
        frame_interval=seconds(info.get("finterval"), info.get("tunit", "s")),
        channel_names=_imagej_channels(info),
    )


def _imagej_channels(info: dict[str, Any]) -> tuple[str, ...]:
    """ImageJ has a label for each plane. They name the channels if they repeat with them."""
    labels, count = info.get("Labels"), info.get("channels", 1)
    if count < 2 or not isinstance(labels, list):
        return ()
    first_lines = [label.partition("\n")[0] for label in labels]
    names = first_lines[:count]
    repeated = all(line in ("", names[plane % count]) for plane, line in enumerate(first_lines))
    return tuple(names) if repeated and not any(map(_INDEX_LABEL.match, names)) else ()


def _qpi_channel(page: Any) -> str:
    """The marker that the user entered, or else the dye."""
    for tag in ("Biomarker", "Name"):
        if match := re.search(f"<{tag}>([^<]+)</{tag}>", page.description):
            return unescape(match[1])
    return ""


def _pixel_size(page: Any) -> tuple[float | None, float | None]:
    """The width and height of a pixel, in the unit of the page's resolution."""
    across, down = page.resolution
    return 1 / across if across else None, 1 / down if down else None


def _plain_spacing(page: Any) -> dict[str, float]:
    if aperio := re.search(r"\|\s*MPP = ([\d.]+)", page.description):
        return microns(dict.fromkeys("yx", (aperio[1], "um")))
    width, height = _pixel_size(page)
    if page.resolutionunit != _CENTIMETRE or width is None or width >= _COARSEST_PIXEL_CM:
        return {}
    return microns({"y": (height, "cm"), "x": (width, "cm")})
