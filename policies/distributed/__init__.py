"""What `admm` and `dual` share. docs/policies.md gives the steps of a round.

With s the loads that the stations want and w those that the grid supplies, both minimise
W(w) + T(s) subject to w = s, for the generation cost W and the least travel cost T. The norm and
the price step give extra weight to the total load, since a price that changes alike at all stations
moves no EV, and so can safely change by much. A broadcast counts as one message.
"""
