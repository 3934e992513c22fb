"""Unbalanced feeders from OpenDSS scripts. OpenDSS solves them, and policies plan on their trunk.

Read in this order: `language`, `script`, `session`, `wiring`, `feeder`, `reader`, `trunk`,
`engine`.
"""
