from swapsim import Decision, Snapshot


class Balanced:
    """Go to the nearest station, counting each battery that charges there as 50 m more."""

    def __call__(self, snapshot: Snapshot) -> Decision:
        stock, busy = snapshot.stock.copy(), snapshot.charging.copy()
        assignment = {}
        for ev in snapshot.priority:
            choices = [j for j in range(len(stock)) if stock[j] and snapshot.in_range[ev, j]]
            if choices:
                best = min(choices, key=lambda j: snapshot.distance_km[ev, j] + 0.05 * busy[j])
                assignment[snapshot.ev_ids[ev]] = best
                stock[best] -= 1
                busy[best] += 1
        return Decision(assignment)
