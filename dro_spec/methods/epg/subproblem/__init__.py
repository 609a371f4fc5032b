"""The second stage at one candidate: its parts, their dual vertices, and cheap searches for more."""
