"""Scenarios: their keys, their inputs and their random draws."""
