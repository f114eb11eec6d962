"""Group files whose names differ only in the channel, such as `a_w1.tif` and `a_w2.tif`."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.finding.listing import natural_key
from embedseg_zoo.readers.formats import image_stem

_SEPARATORS = "_-. "
_START, _END = r"(?<![A-Za-z0-9])", r"(?![A-Za-z0-9])"
_NUMBERED = r"(?<![A-Za-z])(?i:ch|chan|channel|w|wave|wavelength)[_\- ]?\d+"
_DYE = (
    r"(?i:dapi|hoechst\d*|draq\d|dna|[emt]?[gyrcb]fp|fitc|tritc|t[e]?x(?:as)?[_ ]?red|cy\d|m?cherry|(?:af|alexa)\d{3}"
    r"|phalloidin|actin|tubulin|bf|brightfield|phase|dic|trans|red|green|blue|far[_ ]?red)"
)
# How names say the channel, from the surest way to the least sure. The first that groups the files is taken.
_SURE_WAYS = (
    rf"{_NUMBERED}|{_START}{_DYE}{_END}",
    # MetaMorph and ImageXpress add a word or a random code to the number, and IN Cell names two filters.
    rf"{_NUMBERED}_?[A-Za-z0-9][^_.]*|{_START}{_DYE} - {_DYE}{_END}",
    rf"(?<![A-Za-z])(?:[cd]\d+|C\d){_END}|(?<=\d)[cC]\d+$|(?<=[_\-. ])[A-Z]{_END}|{_START}[3-7]\d\dnm{_END}",
)
_UNSURE_WAYS = (rf"{_START}(?:[A-Za-z]+|\d+|C\d+){_END}", rf"{_START}[A-Za-z][A-Za-z0-9]*$")

ByChannel = list[tuple[str, Path]]  # each file with the part of its name that says the channel


@dataclass(frozen=True)
class Grouping:
    """The files of each image, under the name that they share."""

    images: dict[str, ByChannel]
    others: list[Path]  # files whose names say no channel
    is_sure: bool

    @property
    def channels(self) -> tuple[str, ...]:
        """Those that most images have."""
        counts = Counter(tuple(channel for channel, _ in files) for files in self.images.values() if len(files) > 1)
        return max(counts, key=lambda channels: (counts[channels], len(channels)))

    @property
    def example(self) -> str:
        """The names of one image's files."""
        return " + ".join(path.name for _, path in max(self.images.values(), key=len))


def group_by_channel(files: Sequence[Path]) -> Grouping:
    """Raises InputError unless one part of the names stands out as the channel. The files lie in one folder."""
    folder = files[0].parent
    for way in _SURE_WAYS + _UNSURE_WAYS:
        groupings = list(_groupings(files, way))
        if len(groupings) > 1:
            first, second = groupings[:2]
            raise InputError(
                f"{folder}: the names do not say which part is the channel. One image could be {first.example}, or "
                f"{second.example}. End the names in _ch1, _ch2 and so on."
            )
        if groupings:
            return groupings[0]
    raise InputError(
        f"{folder}: --stack c found no files whose names differ only in the channel, as a_ch1.tif and a_ch2.tif do. "
        "Rename the files, or leave it out."
    )


def likely_grouping(files: Sequence[Path]) -> Grouping | None:
    """How the files would be joined, if their names clearly suggest it."""
    return next((grouping for way in _SURE_WAYS for grouping in _groupings(files, way)), None)


def _groupings(files: Sequence[Path], way: str) -> Iterator[Grouping]:
    """One for each place in the names, counted from the end, at which this `way` joins most of the files."""
    matches = {path: list(re.finditer(way, image_stem(path)))[::-1] for path in files}
    for place in range(max(map(len, matches.values()), default=0)):
        images: dict[str, ByChannel] = defaultdict(list)
        others = []
        for path, found in matches.items():
            if place < len(found):
                images[_without(found[place])].append((_channel(found[place][0]), path))
            else:
                others.append(path)
        joined = sum(len(each) for each in images.values() if len(dict(each)) > 1)
        if 2 * joined >= len(files):
            ordered = {name: sorted(each, key=lambda file: natural_key(file[0])) for name, each in images.items()}
            yield Grouping(ordered, others, is_sure=way in _SURE_WAYS)


def _channel(text: str) -> str:
    """Without the random code that ImageXpress adds."""
    return re.sub(r"(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$", "", text)


def _without(match: re.Match[str]) -> str:
    """The name without the match and its separator."""
    before, after = match.string[: match.start()], match.string[match.end() :]
    if not after or after[0] in _SEPARATORS:
        before = before.rstrip(_SEPARATORS)
    return (before + after).lstrip(_SEPARATORS)
