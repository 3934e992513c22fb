"""What the paper assumes away: EVs that the grid cannot carry, and a relaxation that is not tight.

`schedule` is the way in. It solves the paper's problem by a policy's method, which settles nearly
every case. Otherwise it takes the `steps` toward an answer that holds in AC. A lower bound of the
relaxation holds in AC too, and each upper bound is an assignment at its `ac_cost`, so the status
is optimal only if those meet and it is proved that no more EVs can be served. That holds
to the solvers' tolerance: the logged dispatch may pass a voltage limit by about 1e-7 p.u. Where
that limit is very costly, the objective can lie some millionths of its value below the bound.

With many stations on a full grid, many counts are nearly as good and each cut tells little.
`outer_approximation` then takes over, in which one power flow gives the master many rows.
"""
