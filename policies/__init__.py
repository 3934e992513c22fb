"""One interval's decision: a frozen snapshot in, a decision out."""

from policies.interface import WAIT, Decision, Snapshot
from policies.registry import load_policy
from policies.rules import PolicyError

__all__ = ["WAIT", "Decision", "PolicyError", "Snapshot", "load_policy"]
