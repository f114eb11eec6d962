"""The kinds of output that a package can have."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Output:
    """One choice of `export --output`."""

    name: str
    tensor_id: str
    meaning: str
    has_ids: bool = False
    has_mask: bool = False
    has_fields: bool = False

    @property
    def tiles(self) -> bool:
        """Whether a consumer can join tiles of it. Ids alone cannot be joined: each tile counts from 1."""
        return self.has_mask or not self.has_ids

    def channel_names(self, axes: str) -> list[str]:
        if not self.has_fields:
            return ["mask"] * self.has_mask + ["labels"] * self.has_ids
        fields = [f"{kind}_{axis}" for kind in ("offset", "sigma") for axis in axes] + ["seediness"]
        return ["labels", *fields[1:]] if self.has_ids else fields


ALL = Output(
    "all",
    tensor_id="objects",
    meaning="Channel 0: a mask, above 0.5 in objects, with gaps. Channel 1: ids, which restart in each tile; "
    "if you tile, use channel 0.",
    has_ids=True,
    has_mask=True,
)
LABELS = Output(
    "labels",
    tensor_id="labels",
    meaning="Instance ids; 0 is background. Not for ilastik, which would merge touching objects.",
    has_ids=True,
)
MASK = Output(
    "mask",
    tensor_id="mask",
    meaning="1 inside objects, with a gap wherever two touch: the connected components are the objects.",
    has_mask=True,
)
FIELDS = Output(
    "fields",
    tensor_id="fields",
    meaning="Offsets and sigmas in pixels, then seediness.",
    has_fields=True,
)
CUSTOM_OP = Output(
    "custom-op",
    tensor_id="labels",
    meaning="Instance ids in channel 0; the other channels are fields.",
    has_ids=True,
    has_fields=True,
)
QUPATH = Output(
    "qupath",
    tensor_id="labels",
    meaning="Instance ids; 0 is background. Of two channels, the first holds the nuclei, with their cells' ids.",
    has_ids=True,
)
# Those that are zips. QuPath takes a folder.
OUTPUTS = {output.name: output for output in (ALL, LABELS, MASK, FIELDS, CUSTOM_OP)}
