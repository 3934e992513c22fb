"""A lower bound on a day's total cost: the optimum of a linear program, in which every covered
run gives a feasible point that costs no more than the run did. The tests check that on random days.

Charging follows the intervals k, of h hours. Queues follow slots t of d hours, which divide an
interval. If car i sets out at once for station j, it drives km[i, j] in tau[i, j] hours, arrives
eps[i, j] before the end of a slot, and lacks the energy e[i, j]. A battery's level l is the number
of intervals of charging that it lacks. The variables, none negative but theta, are:

    x, y     car i begins a swap at j in the slot in which it could arrive, or later; z = x + y
    a        its driver gives up
    q, B     the cars that wait all through a slot, and the swaps begun by its end
    w, c     the batteries that stay at a level in an interval, and that drop from it by one
    F, L     at an interval's end, the batteries filled so far, and the energy that all lack
    p        a station's mean load
    theta    the generation cost above base_cost

With V the price of an idle hour, A that of giving up, W the patience, P the price of leftover
energy, eta the efficiency and s a swap's length, it minimises base_cost plus

    (1)  sum of theta + (V (tau + s) + alpha km + P e) z + V eps y + V d q + (A + V W) a - P eta h p

A request that is open at the end pays like any other, and waits until the run ends, which is no
more than its settlement. A surplus of energy is refunded at P, which is no less than a run gets.

    (2)  sum over j of z[i, j] + a[i] = 1

The next hold for each station. X and Y sum x and y over the cars that could arrive in a slot.
R[k, l] and R[k] are the batteries of a level, and the energy that all lack, which can first charge
in interval k. At the start m batteries are full, and n are not. u[k, l] = w[k, l] + c[k, l + 1].

    (3)  q[t] = q[t-1] + Y[t-1] - (B[t] - B[t-1] - X[t]),  B[t] - B[t-1] >= X[t]
    (4)  B[t] - B[t - floor(s / d)] <= bays
    (5)  B[t] <= m + F[k] + the sum of R[:, 0] up to k, for t in k
    (6)  w[k, l] + c[k, l] = u[k-1, l] + R[k, l],  F[k] = F[k-1] + c[k, 1]
    (7)  the sum of c[k] <= the most that can charge at once, on the slowest step of the taper
    (8)  F[k-1] + the sum of c[k] <= n + the swaps that are over by the start of k
    (9)  L[k] = L[k-1] + R[k] - eta h p[k],  least_kwh @ u[k] <= L[k] <= most_kwh @ u[k]
    (10) p[k] <= the most that the station can draw

The cost G of the relaxed OPF without lower voltage limits is convex, and at most that in AC:

    (11) theta[k] >= h (G(p0) + grad G(p0) @ (p[k] - p0)) - base_cost[k], at any loads p0

These tangents come from the OPF's dual solution, and are as accurate as that and the power flow.
"""
