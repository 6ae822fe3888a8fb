"""The command that a card's owner runs."""

import pytest

from benchmarks import gpu as command
from density_matching._backends.cuda import CudaBackend, driver

SMALL = ["--spacing", "14", "--methods", "refined", "--iterations", "1", "--voxels", "8000"]


@pytest.mark.slow
def test_it_verifies_and_times_a_card(gpu, capsys):
    assert command.main(SMALL) == 0
    said = capsys.readouterr().out
    assert said.startswith("Pretend GPU, 8.0 GB")
    assert "| yes | agrees |" in said
    assert said.count("iterations a minute on") == 2


@pytest.mark.slow
def test_it_fails_a_card_that_computes_wrongly(gpu, capsys, monkeypatch):
    monkeypatch.setattr(CudaBackend, "blur", lambda self, values, sigma: 0.5 * values)
    assert command.main(SMALL) == 1
    said = capsys.readouterr().out
    assert "blur DIFFERS" in said
    assert "| DIFFERS |" in said


def test_it_says_why_there_is_no_card(monkeypatch, capsys):
    monkeypatch.setattr(driver, "LIBRARY", "no-such-driver")
    assert command.main([]) == 2
    assert "no NVIDIA driver" in capsys.readouterr().err
