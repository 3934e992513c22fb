"""The optimal power flow: its formulation, its cost at the stations, and the dispatch."""
