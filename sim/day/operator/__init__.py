"""The operator: what a policy is shown, and what is done with its answer."""
