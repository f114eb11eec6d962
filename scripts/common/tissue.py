"""Generated volumes of crowded nuclei, as a confocal microscope shows tissue."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial.transform import Rotation

from embedseg_zoo.objects.instances import renumber

SIZE_SPREAD = 0.15  # of the logarithm of a nucleus's radius
BRIGHTNESS_SPREAD = 0.25  # of the logarithm of its brightness
PACKING_ROUNDS = 60
LATERAL_BLUR = 0.08  # in radii
GRAIN = 0.12  # the size of the chromatin's specks, in radii
HAZE = 0.1  # the light between the nuclei, as a share of theirs
NUCLEOLUS_DARKNESS = 0.7


@dataclass(frozen=True)
class Tissue:
    """A kind of tissue, and how it is imaged."""

    radius: float = 12  # of a typical nucleus, in pixels along y and x
    z_step: float = 2  # in those pixels
    fill: float = 0.45  # the share of the volume that the nuclei would take if none pressed on another
    elongation: float = 0.15  # the spread of the logarithms of a nucleus's three axes
    axial_blur: float = 0.25  # the sigma of the blur along z, in radii
    texture: float = 0.25  # the chromatin's contrast
    nucleolus: float = 0  # the radius of a dark spot in each nucleus, in radii
    fading: float = 0.5  # the share of the light that is left in the last slice
    photons: float = 60  # in a voxel of a typical nucleus


TISSUES = {
    "packed": Tissue(),
    "isotropic": Tissue(radius=8, z_step=1, axial_blur=0.15, fill=0.55),
    "few slices": Tissue(z_step=5, axial_blur=0.3),
    "nucleoli": Tissue(radius=16, z_step=3, fill=0.3, nucleolus=0.4, photons=20),
    "elongated": Tissue(elongation=0.35, fill=0.35),
    "blurred": Tissue(radius=10, fill=0.25, axial_blur=0.5, fading=0.3, photons=30),
}


def crowded_nuclei(
    tissue: Tissue, seed: int, radii: tuple[float, float, float] = (8, 12, 12)
) -> tuple[xr.DataArray, NDArray[np.int32]]:
    """A calibrated volume that is so many `radii` deep, high and wide, and its labels."""
    random = np.random.default_rng(seed)
    voxel = np.array([tissue.z_step, 1, 1]) / tissue.radius  # all lengths from here on are in radii
    shape = tuple(np.rint(radii / voxel).astype(int))
    count = round(tissue.fill * np.prod(radii) / (4 / 3 * np.pi))
    sizes = random.lognormal(0, SIZE_SPREAD, count)
    centres = _packed(sizes, np.array(radii), random)
    labels, distance = _ellipsoids(centres, sizes, tissue.elongation, shape, voxel, random)

    grain = ndimage.gaussian_filter(random.normal(size=shape), GRAIN / voxel)
    stain = np.insert(random.lognormal(0, BRIGHTNESS_SPREAD, count), 0, 0)[labels]
    stain *= (1 + tissue.texture * grain / grain.std()).clip(0)
    stain *= 1 - NUCLEOLUS_DARKNESS * (distance < tissue.nucleolus)
    blur = np.array([tissue.axial_blur, LATERAL_BLUR, LATERAL_BLUR]) / voxel
    light = (HAZE + ndimage.gaussian_filter(stain, blur)) * np.geomspace(1, tissue.fading, shape[0])[:, None, None]
    image = random.poisson(tissue.photons * light).astype(np.uint16)
    spacing = {"z": tissue.z_step, "y": 1.0, "x": 1.0}
    return xr.DataArray(image, dims=tuple(spacing), attrs={"spacing": spacing}), renumber(labels)


def _packed(sizes: NDArray[Any], extent: NDArray[Any], random: Generator) -> NDArray[Any]:
    """The centres (K, 3) of balls that have pushed each other apart within a box."""
    centres = random.uniform(0, extent, (len(sizes), 3))
    for _ in range(PACKING_ROUNDS):
        apart = centres[:, None] - centres
        distance = np.linalg.norm(apart, axis=-1) + np.eye(len(sizes))
        overlap = (sizes[:, None] + sizes - distance).clip(0)
        push = (apart * (overlap / distance)[..., None]).sum(1)
        centres = (centres + push / 4).clip(sizes[:, None] / 2, extent - sizes[:, None] / 2)
    return centres


def _ellipsoids(
    centres: NDArray[Any],
    sizes: NDArray[Any],
    elongation: float,
    shape: tuple[int, ...],
    voxel: NDArray[Any],
    random: Generator,
) -> tuple[NDArray[np.int32], NDArray[Any]]:
    """Labels, and how far each voxel lies from its centre (0) towards the surface (1). The nearer centre wins."""
    labels = np.zeros(shape, np.int32)
    distance = np.ones(shape)
    for number, (centre, size) in enumerate(zip(centres, sizes, strict=True), 1):
        stretch = random.normal(0, elongation, 3)
        axes = size * np.exp(stretch - stretch.mean())
        start = ((centre - axes.max()) / voxel).astype(int).clip(0)
        stop = np.minimum(((centre + axes.max()) / voxel).astype(int) + 1, shape)
        box = tuple(map(slice, start, stop))
        offsets = np.moveaxis(np.mgrid[box], 0, -1) * voxel - centre
        turn = Rotation.from_quat(random.normal(size=4)).as_matrix()
        own = np.linalg.norm(offsets @ turn / axes, axis=-1)
        labels[box][own < distance[box]] = number
        distance[box] = np.minimum(distance[box], own)
    return labels, distance
