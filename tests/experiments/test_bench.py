import pytest

from experiments.bench import parts


@pytest.mark.slow
def test_the_benchmark_compares_and_checks(monkeypatch):
    monkeypatch.setattr(parts, "SOLVER_SIZES", [(20, 0.01)])
    table = parts.solvers(runs=1).data
    assert len(table) == 5
    assert table["Off SCIP ($)"].astype(float).max() < 1e-3


@pytest.mark.slow
def test_the_cliffs_stand_beside_their_yardsticks(monkeypatch):
    monkeypatch.setattr(parts, "SHORT_LIMIT_S", 0.01)
    table = parts.cliffs(runs=1).data
    assert table["Draws"].tolist() == [1, 1, 1]  # of the two draws of 4,000 EVs, one is not tight
    assert table["Yardstick"].tolist() == ["no limit", "tight draws", "one dispatch"]
