"""Config files, good and bad."""

import pytest

from embedseg_zoo import Config, InputError


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lerning_rate: 1", "unknown key 'lerning_rate'. Did you mean 'learning_rate'"),
        ("crop: [64]", "crop is [64], but the data is 2D"),
        ("batch_size: 0", "batch_size"),
        ("learning_rate: 0,01", "learning_rate is '0,01'"),
        ("learning_rate: .nan", "learning_rate"),
        ("steps: 5\nminutes: 2", "not both"),
        ("seed: 1\nseed: 2", "line 2"),
        ("crop:\n\t- 3", "line 2"),
        ("- a list", "key: value"),
        ("format_version: 99\nnew: 1", "Upgrade"),
        ("seed: !!python/object/apply:os.getpid []", "seed"),
    ],
)
def test_a_bad_config_is_explained(text, words, tmp_path, data, cli):
    (tmp_path / "bad.yaml").write_text(text)
    assert words in cli("train", data, "--out", tmp_path / "run", "--config", tmp_path / "bad.yaml", code=2).err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_a_config_reads_however_it_was_saved(encoding, tmp_path):
    text = "# µm\r\nlearning_rate: 1e-3\r\ncrop: [64, 64]\r\nminutes:\r\n"
    (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
    assert Config.load(tmp_path / "a.yaml") == Config(learning_rate=0.001, crop=(64, 64))
    (tmp_path / "a.yaml").write_bytes(text.encode("cp1252"))
    with pytest.raises(InputError, match="line 1: not UTF-8"):
        Config.load(tmp_path / "a.yaml")
