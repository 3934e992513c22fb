"""What is logged: the name, unit and meaning of each column. Add a measure in table.py."""
