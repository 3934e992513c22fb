"""Cone programs and their solvers. Nothing here knows of grids."""
