"""The plan follows the data and the budget."""

import pytest

from embedseg_zoo import Config
from embedseg_zoo.dataset.sources.folders import folder_dataset
from embedseg_zoo.dataset.sources.synthetic import write_cells
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats
from embedseg_zoo.planning.networks import fast_network
from embedseg_zoo.planning.plan import StepBudget
from embedseg_zoo.planning.proportions import Proportions
from embedseg_zoo.planning.settings import resolve


def test_settings_follow_the_data(tmp_path):
    chosen = []
    for radius in (5, 60):
        write_cells(tmp_path / str(radius), 3, (max(128, 8 * radius),) * 2, 0, radius)
        chosen.append(resolve(Config(), gather_stats(folder_dataset(tmp_path / str(radius)))))
        assert chosen[-1].object_radius[0] == pytest.approx(radius, rel=0.2)
    assert chosen[1].sampling.crop[0] > 128 >= chosen[0].sampling.crop[0]
    assert chosen[1].thresholds.min_size > 20 * chosen[0].thresholds.min_size
    found = gather_stats(folder_dataset(tmp_path / "5"))
    paper = resolve(Config(recipe="paper"), found)
    assert (paper.optimiser.learning_rate, paper.optimiser.virtual_batches) == (5e-4, 8)
    assert (paper.loss.foreground_weight, paper.thresholds.seed_threshold, paper.thresholds.tune) == (10, 0.9, ())
    assert paper.budget == StepBudget(-(-200 * len(found.sizes) // 16))
    assert resolve(Config(min_size=7), found).thresholds.tune == ("foreground_threshold", "seed_threshold")


def test_large_objects_are_binned_and_narrow_ones_are_not_strided():
    def scales(*objects, wide=False):
        network = fast_network(Proportions(*objects), 1, wide=wide)
        return list(network.shrink), list(network.strides[0]), len(network.widths)

    assert scales((11, 11), 15, (44, 44), wide=True) == ([1, 1], [2, 2], 4)
    assert scales((75, 75), 118, (170, 170)) == ([4, 4], [2, 2], 4)
    assert scales((25, 25), 10, (200, 200), wide=True) == ([1, 1], [2, 2], 5)  # long, but thin
    assert scales((3, 3), 3, (14, 14)) == ([1, 1], [1, 1], 4)
    assert scales((3, 30, 30), 31, (8, 70, 70)) == ([1, 4, 4], [1, 2, 2], 4)


def test_a_short_run_on_volumes_gets_the_lean_network():
    plane, volume = Proportions((8, 8), 12, (20, 20)), Proportions((8, 8, 8), 12, (20, 20, 20))
    assert fast_network(plane, 1, wide=False).widths == (16, 32, 64, 96)
    assert fast_network(volume, 1, wide=False).widths == (16, 32, 48, 64)
    assert fast_network(volume, 1, wide=True).widths == (32, 48, 96, 128)


def test_a_longer_run_gets_a_wider_network(data):
    found = gather_stats(folder_dataset(data))
    budgets = [{"minutes": 3}, {"steps": 500}, {}, {"minutes": 60}, {"steps": 9000}]
    assert [resolve(Config(**each), found).network.widths[0] for each in budgets] == [16, 16, 32, 32, 32]


@pytest.mark.parametrize(("radius", "binning"), [(28, 2), (50, 4)])
def test_a_very_long_run_bins_half_as_much_and_sees_as_far(radius, binning, tmp_path):
    write_cells(tmp_path, 3, (512, 512), 0, radius)
    found = gather_stats(folder_dataset(tmp_path))
    usual = resolve(Config(steps=9999), found)
    assert usual.network.binning == (binning, binning)
    for budget in ({"steps": 10_000}, {"minutes": 60}):
        fine = resolve(Config(**budget), found)
        assert fine.network.binning == (binning // 2, binning // 2)
        assert fine.network.multiple == usual.network.multiple
        assert fine.sampling == usual.sampling
        assert resolve(fine.as_config(Config()), found) == fine
        assert resolve(Config(network=usual.network, **budget), found).network == usual.network
