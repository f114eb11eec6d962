import numpy as np
import pytest

from embedseg_zoo import Model, sample_cells


def test_progress_is_told_after_each_frame_and_an_exception_cancels():
    model = Model.load("nuclei-2d")
    frames = np.stack([sample_cells((32, 32))[0]] * 4)
    shares = []
    model.predict(frames, axes="TYX", on_progress=shares.append)
    assert shares == [0.25, 0.5, 0.75, 1]
    with pytest.raises(ZeroDivisionError):
        model.predict(frames, axes="TYX", on_progress=lambda share: share / 0)
