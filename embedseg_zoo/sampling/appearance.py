"""What other laboratories' images look like. Each function changes a normalised crop, and not its labels."""

import math
from typing import Any

import imagecodecs
import numpy as np
from numpy.random import RandomState
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy import ndimage

from embedseg_zoo.models.roles import COLOURS

# Ranges, from which a value is drawn evenly.
LOG_CHANNEL_GAMMA = (-0.35, 0.35)
CHANNEL_GAIN = (0.7, 1.25)
COLOUR_BLEED = (-0.25, 0.35)
LOG_EXPOSURE = (math.log(0.2), math.log(3))
SHARPENING, SHARPENED_SIGMA = (0.5, 2.5), (1, 3)
JPEG_QUALITY = (15, 85)
JPEG_WHITE = (25, 255)  # the grey level that a brightness of 1 is saved as
TEXT_HEIGHT = (6, 44)  # pixels
BAR_LENGTH, BAR_HEIGHT = (15, 120), (1, 12)
LOG_EXPOSURE_BESIDE_TEXT = (math.log(0.08), 0)
INK_BRIGHTNESS = (1, 2)
SPECKLE_SIGMA = (1, 4.5)  # pixels
SPECKLE_SKEW = (0.2, 0.8)
PATCH_WIDTH = 4  # in speckles; they are denser in some patches than in others
BRIGHTEST_SPECKLES = 3  # standard deviations above the mean
SHUFFLED_COLOURS_SHARE = 0.08
GREY_EVENNESS = 3.0  # the higher, the more alike are the colours' shares in a grey
# How far to the right and down a bar and a caption may start, as shares of the crop.
BAR_ROOM, CAPTION_ROOM = (0.5, 1), (0.5, 0.75)
# Bold text is thickened by up to a pixel for so many of its height. Any bolder, digits become blobs, and the network
# learns to take a row of round objects for text.
TEXT_HEIGHT_PER_STROKE = 28
WHITE = np.iinfo(np.uint8).max
CAPTIONS = ("{} um", "00:{}", "t = {} min", "{}:00:80", "{} h", "DAPI {}", "B0{}")


def shift_colours(image: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """Stains of another strength and hue, or fluorescence channels of another balance."""
    per_channel = (len(image), *[1] * (image.ndim - 1))
    if len(image) == 1:
        return image
    gamma = np.exp(random.uniform(*LOG_CHANNEL_GAMMA, per_channel), dtype=np.float32)
    image = np.sign(image) * np.abs(image) ** gamma  # normalising leaves some values under 0
    gain = random.uniform(*CHANNEL_GAIN, per_channel).astype(np.float32)
    if len(image) != COLOURS:
        return np.asarray(image * gain)
    mix = np.eye(COLOURS) + random.uniform(*COLOUR_BLEED, (COLOURS, COLOURS)) * random.rand()
    if random.rand() < SHUFFLED_COLOURS_SHARE:
        mix = random.permutation(mix)
    mixed = np.tensordot((mix / mix.sum(1, keepdims=True)).astype(np.float32), image, axes=1)
    return np.asarray(1 - (1 - mixed) * gain)  # white stays white


def drop_channels(image: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """A colour picture saved in grey, or cells without their nuclear channel."""
    if len(image) != COLOURS:
        return np.concatenate([image[:1], np.zeros_like(image[1:])])
    shares = random.dirichlet(np.full(COLOURS, GREY_EVENNESS)).astype(np.float32)
    grey = np.tensordot(shares, image, axes=1)
    return np.stack([grey] * COLOURS)


def tint(image: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """A grey image that was saved in one or two of the three colours."""
    if not np.array_equal(image[0], image[1]):
        return image
    is_lit = random.permutation([True, random.choice([True, False]), False])
    return np.asarray(image * is_lit.reshape(-1, *[1] * (image.ndim - 1)))


def invert(image: NDArray[Any], _: RandomState) -> NDArray[Any]:
    """Dark on light. A colour picture's nuclei are that already, and a nuclear channel stays as it is."""
    if len(image) == COLOURS:
        return image
    return np.concatenate([1 - image[:1], image[1:]])


def sharpen(image: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """As a slide scanner does, by an unsharp mask. Grains of chromatin then stand out as much as whole nuclei."""
    blurred = ndimage.gaussian_filter(image, random.uniform(*SHARPENED_SIGMA), axes=(-2, -1), truncate=2)
    return np.asarray(image + random.uniform(*SHARPENING) * (image - blurred))


def misexpose(image: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """As if something else in the image had set its percentiles."""
    ground = np.median(image)
    return np.asarray(ground + (image - ground) * math.exp(random.uniform(*LOG_EXPOSURE)))


def compress(image: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """Saved as a JPEG, perhaps with few grey levels."""
    white = random.uniform(*JPEG_WHITE)
    levels = np.rint(image * white).clip(0, WHITE).astype(np.uint8)
    return through_jpeg(levels, random) / white


def through_jpeg(levels: NDArray[np.uint8], random: RandomState) -> NDArray[np.uint8]:
    """All planes of an array, compressed and read again."""
    rows = np.ascontiguousarray(levels.reshape(-1, levels.shape[-1]))
    compressed = imagecodecs.jpeg8_encode(rows, level=random.randint(*JPEG_QUALITY))
    return np.reshape(imagecodecs.jpeg8_decode(compressed), levels.shape)


def speckles(plane: tuple[int, ...], random: RandomState) -> NDArray[Any]:
    """A grainy ground, whose brightest grains reach about 1."""
    sigma = random.uniform(*SPECKLE_SIGMA)
    grains = smooth_noise(plane, sigma, random)
    patches = smooth_noise(plane, PATCH_WIDTH * sigma, random)
    skew = random.uniform(*SPECKLE_SKEW)
    noise = grains + random.rand() * patches
    ground = np.exp(skew * (noise - noise.mean()))  # in a plane smaller than a patch, the mean is huge
    return np.asarray(ground / (ground.mean() + BRIGHTEST_SPECKLES * ground.std()))


def smooth_noise(plane: tuple[int, ...], sigma: float, random: RandomState) -> NDArray[Any]:
    """Noise with grains of `sigma` pixels, and a standard deviation of 1."""
    noise = ndimage.gaussian_filter(random.randn(*plane), sigma, mode="wrap")
    return np.asarray(noise / noise.std())


def burn_in_text(image: NDArray[Any], random: RandomState) -> NDArray[Any]:
    """A scale bar and a caption in full white. Half of the time, the image looks dim beside them."""
    ink = _bar_and_caption(image.shape[-2:], random)
    exposure = math.exp(random.uniform(*LOG_EXPOSURE_BESIDE_TEXT))
    is_dimmed = random.randint(2)
    if is_dimmed:
        image = image * exposure
    return np.asarray(image * (1 - ink) + ink * random.uniform(*INK_BRIGHTNESS))


def _bar_and_caption(plane: tuple[int, ...], random: RandomState) -> NDArray[Any]:
    """How much of each pixel the ink covers, from 0 to 1."""
    height, width = plane
    canvas = Image.new("L", (width, height))
    draw = ImageDraw.Draw(canvas)

    left, top = random.rand(2) * BAR_ROOM * (width, height)
    right, bottom = left + random.uniform(*BAR_LENGTH), top + random.uniform(*BAR_HEIGHT)
    draw.rectangle((left, top, right, bottom), fill="white")

    caption = random.choice(CAPTIONS).format(random.randint(100))
    place = tuple(random.rand(2) * CAPTION_ROOM * (width, height))
    size = random.randint(*TEXT_HEIGHT)
    stroke = random.randint(size // TEXT_HEIGHT_PER_STROKE + 1)
    draw.text(place, caption, fill="white", font_size=size, stroke_width=stroke)
    return np.asarray(canvas, np.float32) / WHITE
