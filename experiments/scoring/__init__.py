"""One score for a policy: fixed conditions, and two policies to set it against."""
