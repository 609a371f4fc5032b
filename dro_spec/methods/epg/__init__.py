"""Extreme-point generation: EPG-O certifies the decision, and EPG-V completes its policy."""
