"""EPG-V: the policy of a decision."""
