"""Awkward label images, for holding fast routines against plain ones."""

import itertools

import numpy as np
from scipy import ndimage

from embedseg_zoo.objects.instances import renumber


def random_labels(random, shape):
    """From noise to blobs, with holes, islands, far pieces, single pixels and pixels that touch only at corners."""
    fields = ndimage.gaussian_filter(random.normal(size=(7, *shape)), (0, *[random.uniform(0, 4)] * len(shape)))
    fields[0] += fields.std()
    labels = fields.argmax(axis=0)
    specks = random.random(shape) < random.choice([0, 0.01])
    labels[specks] = random.integers(0, 12, specks.sum())
    return renumber(labels)


def tiles(labels, random):
    """The labels cut at random places along every axis, in a random order."""
    cuts = [np.unique([0, *random.integers(0, length, 2), length]).tolist() for length in labels.shape]
    boxes = list(itertools.product(*([slice(*pair) for pair in itertools.pairwise(along)] for along in cuts)))
    return [(boxes[number], labels[boxes[number]]) for number in random.permutation(len(boxes))]
