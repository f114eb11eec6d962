"""What becomes of the errors that a command raises."""

import pytest

from embedseg_zoo.cli.commands import evaluate


def evaluate_raising(error, monkeypatch):
    def run(_):
        raise error

    monkeypatch.setattr(evaluate, "run", run)
    return "evaluate", "a", "b"


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        RuntimeError("DefaultCPUAllocator: can't allocate memory: you tried to allocate 8 bytes."),
        RuntimeError("DefaultCPUAllocator: not enough memory: you tried to allocate 8 bytes."),
        RuntimeError("bad allocation"),
        RuntimeError("MPS backend out of memory (MPS allocated: 9 GB)"),
        OSError(22, "The paging file is too small for this operation to complete"),
    ],
)
def test_lack_of_memory_names_the_remedy(error, cli, monkeypatch):
    assert "--tile" in cli(*evaluate_raising(error, monkeypatch), code=2).err


def test_other_errors_are_not_blamed_on_memory(cli, monkeypatch):
    missing = FileNotFoundError(2, "No such file", "out of memory.tif")
    assert "--tile" not in cli(*evaluate_raising(missing, monkeypatch), code=2).err
    with pytest.raises(RuntimeError):
        cli(*evaluate_raising(RuntimeError("a bug"), monkeypatch))
