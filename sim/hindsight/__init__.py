"""A lower bound on the total cost of a day of private cars. docs/hindsight.md derives it."""
