"""The OME-XML that describes the images of an OME-TIFF."""

from dataclasses import dataclass, field
from string import ascii_uppercase
from xml.etree import ElementTree

from embedseg_zoo.readers.metadata.units import microns, seconds


@dataclass(frozen=True)
class Description:
    """What a file says about one image, in the units of `Stored`."""

    name: str = ""
    well: str = ""
    spacing: dict[str, float] = field(default_factory=dict)
    frame_interval: float | None = None
    channel_names: tuple[str, ...] = ()


def describe_images(xml: str | bytes) -> list[Description]:
    """One description for each image, in order."""
    root = ElementTree.fromstring(xml)
    wells = {
        reference.get("ID"): _well_name(well)
        for well in root.iterfind("{*}Plate/{*}Well")
        for reference in well.iterfind("{*}WellSample/{*}ImageRef")
    }
    return [_describe(image, wells.get(image.get("ID"), "")) for image in root.iterfind("{*}Image")]


def _describe(image: ElementTree.Element, well: str) -> Description:
    pixels = image.find("{*}Pixels")
    given = {} if pixels is None else pixels.attrib
    keys = {axis: f"PhysicalSize{axis.upper()}" for axis in "zyx"}
    return Description(
        image.get("Name", ""),
        well,
        microns({axis: (given.get(key), given.get(f"{key}Unit", "um")) for axis, key in keys.items()}),
        seconds(given.get("TimeIncrement"), given.get("TimeIncrementUnit", "s")),
        tuple(channel.get("Name", "") for channel in image.iterfind("{*}Pixels/{*}Channel")),
    )


def _well_name(well: ElementTree.Element) -> str:
    """Row 1 and column 6 are B7. The row after Z is AA."""
    laps, letter = divmod(int(well.get("Row", 0)), len(ascii_uppercase))
    row = ("", *ascii_uppercase)[laps] + ascii_uppercase[letter]
    return f"{row}{int(well.get('Column', 0)) + 1}"
