"""The generators of training pictures."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from embedseg_zoo import read_image
from scripts.generators import cells, layouts, nuclei, rods, sections, textures, volumes
from scripts.generators.__main__ import GENERATORS, main
from scripts.generators.dice import Dice

DEPICTIONS = {contrast: subject for subject in cells.SUBJECTS for contrast in subject.contrasts}


def fit(signal, labels):
    """How well the labels' foreground explains a signal, where it is and when it is moved by some pixels."""
    moves = [(0, 0), (3, 0), (-3, 0), (0, 3), (0, -3)]
    scores = [np.corrcoef(signal.ravel(), np.roll(labels > 0, move, (-2, -1)).ravel())[0, 1] for move in moves]
    return scores[0], max(scores[1:])


@pytest.mark.parametrize("subject", GENERATORS)
def test_a_seed_gives_one_picture(subject):
    first, again, other = (GENERATORS[subject](Dice(seed, 0)) for seed in (5, 5, 6))
    assert np.array_equal(first.image, again.image)
    assert np.array_equal(first.labels, again.labels)
    assert not np.array_equal(first.image, other.image)


@pytest.mark.parametrize("seed", range(4))
def test_labels_lie_on_the_nuclei(seed):
    bright, stained = nuclei.fluorescent(Dice(seed)), nuclei.coloured(Dice(seed))
    for signal, labels in ((bright.image, bright.labels), (-1.0 * stained.image[..., 0], stained.labels)):
        in_place, moved = fit(signal, labels)
        assert in_place > max(moved, 0.1)


@pytest.mark.parametrize("seed", range(4))
def test_labels_lie_on_the_nuclei_of_a_section(seed):
    section = sections.draw(Dice(seed))
    in_place, moved = fit(-1.0 * section.image[..., 0], section.labels)
    assert in_place > max(moved, 0.1)


@pytest.mark.parametrize("seed", range(2))
def test_labels_lie_on_the_nuclei_of_a_volume(seed):
    volume = volumes.draw(Dice(seed))
    in_place, moved = fit(volume.image, volume.labels)
    assert in_place > max(moved, 0.1)


@pytest.mark.parametrize("subject", cells.SUBJECTS, ids=lambda subject: subject.make.__name__)
def test_labels_lie_on_the_cells(subject):
    picture = cells.depict(Dice(1), subject._replace(nuclear=0), "filled")
    in_place, moved = fit(picture.image, picture.labels)
    assert in_place > max(moved, 0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("contrast", DEPICTIONS)
def test_each_contrast_gives_a_picture_with_consecutive_labels(contrast):
    picture = cells.depict(Dice(2), DEPICTIONS[contrast], contrast)
    sides = dict(zip(picture.axes, picture.image.shape, strict=True))
    assert picture.labels.shape == (sides["Y"], sides["X"])
    assert set(np.unique(picture.labels)) | {0} == set(range(picture.labels.max() + 1))
    assert picture.labels.any()
    assert len(np.unique(picture.image)) > 20


def test_the_nuclear_channel_is_the_second():
    picture = cells.depict(Dice(3), cells.SUBJECTS[0]._replace(nuclear=1), "membrane")
    depth = layouts.Scene(picture.labels).centrality
    edge, middle = (depth > 0) & (depth < 0.2), depth > 0.8
    assert picture.image[0][edge].mean() > picture.image[0][middle].mean()
    assert picture.image[1][edge].mean() < picture.image[1][middle].mean()


@pytest.mark.parametrize(("stacked", "owner"), [(True, 2), (False, 1)])
def test_the_upper_of_two_objects_owns_what_they_share(stacked, owner):
    disc = 10 - np.hypot(*np.mgrid[-10:11, -10:11])
    canvas = layouts.Canvas((40, 50), overlap=0.4, stacked=stacked)
    assert canvas.place(disc, np.array([20, 15]))
    assert canvas.place(disc, np.array([20, 29]))
    assert not canvas.place(disc, np.array([20, 22]))
    assert canvas.labels[20, 21] == owner


@pytest.mark.parametrize(("size", "sigma"), [((60, 71), 2.0), ((20, 40, 33), (1.0, 2.5, 1.5))])
def test_blur_is_gaussian(size, sigma):
    field = Dice(0).normal(size)
    assert np.allclose(textures.blur(field, sigma), ndimage.gaussian_filter(field, sigma, mode="mirror"), atol=5e-3)


def test_a_rod_is_all_within_half_a_width_of_its_midline():
    midline = np.linspace(10 + 12j, 40 + 30j, 40)
    y, x = np.indices((45, 50))
    distance = np.abs((x + 1j * y)[..., None] - midline).min(axis=-1)
    labels = rods.thicken(Dice(0), (45, 50), [midline], width=8)
    assert labels[distance < 3.6].all()
    assert not labels[distance > 4.4].any()


@pytest.mark.parametrize(("subject", "count"), [("nuclei", 6), ("cells", 4), ("volumes", 1)])
def test_the_files_are_read_as_they_were_drawn(subject, count, tmp_path):
    main([subject, str(tmp_path), "--count", str(count), "--seed", "1", "--sheet"])
    paths = sorted((tmp_path / "images").iterdir())
    assert len(paths) == count
    for number, path in enumerate(paths):
        picture, image = GENERATORS[subject](Dice(1, number)), read_image(path)
        assert np.array_equal(image.transpose(*picture.axes.lower().replace("s", "c")), picture.image)
        assert np.array_equal(tifffile.imread(tmp_path / "masks" / path.name), picture.labels)
        if picture.voxel_size:
            assert [image.attrs["spacing"][axis] for axis in "zyx"] == pytest.approx(picture.voxel_size, rel=1e-4)
    assert (tmp_path / "sheet.png").is_file()


def test_a_folder_with_files_is_left_alone(tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(SystemExit):
        main(["nuclei", str(tmp_path)])
    assert "not an empty folder" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
