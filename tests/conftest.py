import os

import pytest
from hypothesis import HealthCheck, settings

from experiments.cli.parser import main

os.environ.update(MPLBACKEND="agg", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def swapsim(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder; returns its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def command(*words):
        code = main([str(word) for word in words])
        return code, *capsys.readouterr()

    return command


@pytest.fixture
def starter(swapsim, tmp_path):
    """The folder that `swapsim init` writes, as the working folder."""
    assert swapsim("init", ".")[0] == 0
    return tmp_path


@pytest.fixture
def short_conditions(monkeypatch):
    """The score's conditions, cut to an hour of the evening."""
    from experiments.scoring.conditions import CONDITIONS

    hour = {"day.start_hour": 18, "day.hours": 1, "forecast.hours": 2}
    for name, keys in CONDITIONS.items():
        monkeypatch.setitem(CONDITIONS, name, keys | hour)
    return CONDITIONS


@pytest.fixture(scope="session")
def swept():
    from examples import reserve  # NumPy must load after the threads are limited

    from experiments import sweep

    vary = {"policy.level": [0.5, 0.875]}
    policies = {"optimal": "benders", "mine": reserve}
    return sweep("paper", policies, evs=[8, 16], vary=vary, runs=3, jobs=1)
