"""The planner's questions: how big stations must be, and how much demand they can serve."""
