"""Figures printed in You, Low et al., "Scheduling of EV Battery Swapping, I", for 300 EVs."""

STATION_BUSES = (5, 16, 31, 43)
EVS_AT_STATIONS = {"nearest": (66, 70, 83, 81), "optimal": (99, 30, 84, 87)}

BUS_TABLES: dict[str, dict[str, dict[int, float]]] = {
    "nearest": {
        "v_pu": {
            1: 1.050, 4: 1.047, 5: 1.031, 16: 0.941, 18: 0.948, 19: 0.944, 26: 1.050, 31: 1.020,
            34: 1.044, 43: 1.015,
        },
        "p_gen_mw": {1: 0.571, 4: 2.5, 26: 2.5, 34: 2.5},
        "q_gen_mvar": {1: 0.0, 4: 0.663, 26: 0.410, 34: 1.5},
    },
    "optimal": {
        "v_pu": {
            1: 1.050, 4: 1.048, 5: 1.025, 15: 0.981, 16: 0.974, 17: 0.980, 18: 0.973, 19: 0.969,
            26: 1.050, 31: 1.019, 34: 1.044, 43: 1.013,
        },
        "p_gen_mw": {1: 0.520, 4: 2.5, 26: 2.5, 34: 2.5},
        "q_gen_mvar": {1: 0.0, 4: 0.590, 26: 0.439, 34: 1.5},
    },
}  # fmt: skip

# v l and |S|^2, which it prints as equal, for each line under the optimal assignment.
SQUARED_FLOWS = {
    (1, 2): 0.271, (2, 3): 0.006, (2, 4): 0.202, (4, 5): 1.369, (4, 6): 0.005,
    (4, 7): 1.952, (7, 8): 1.691, (8, 9): 0.009, (8, 10): 1.269, (10, 11): 1.092,
}  # fmt: skip
