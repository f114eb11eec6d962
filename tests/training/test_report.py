"""The report says on what its scores were measured."""

import pytest

from embedseg_zoo import Config, train
from embedseg_zoo.dataset.sources.synthetic import cells

CLAIMS = {
    "images": "whole images that were set aside",
    "strips": "a strip at the right edge of each training image",
    "nothing": "on training images and too high",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "validate_on", "set_aside"), [(2, "images", "images"), (1, "strips", "strips"), (1, None, "nothing")]
)
def test_the_report_says_what_was_set_aside(count, validate_on, set_aside, tmp_path):
    pairs = [cells((64, 96), seed) for seed in range(count)]
    train(pairs, tmp_path / "run", Config(crop=(32, 32), batch_size=2, steps=1, validate_on=validate_on), init=None)
    report = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert [kind for kind, claim in CLAIMS.items() if claim in report] == [set_aside]
    assert ("validation image" in report) == (set_aside == "images")
