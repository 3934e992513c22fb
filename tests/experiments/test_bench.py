from experiments.bench import parts


def test_the_benchmark_compares_and_checks(monkeypatch):
    monkeypatch.setattr(parts, "SOLVER_SIZES", [(20, 0.01)])
    table = parts.solvers(runs=1).data
    assert len(table) == 5
    assert table["Off SCIP ($)"].astype(float).max() < 1e-3
