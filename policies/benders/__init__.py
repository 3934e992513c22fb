"""The algorithm of You, Low et al.: generalized Benders decomposition. In the paper's order:

`problem`     the assignment of EVs to stations
`subproblem`  the relaxed OPF for an assignment, and its optimality and feasibility cuts
`master`      the assignment under all cuts so far
`loop`        the two in turn, until their bounds meet

`policies.builtin.benders_paper` puts those together as the paper prints them.

The other modules make it fast, and change no optimum. The grid sees an assignment only through the
number of EVs at each station, so `branch_and_bound` searches those counts, in one tree for all
rounds. `warm_start` and `prices` put the first cuts near the optimum.
"""
