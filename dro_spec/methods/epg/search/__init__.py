"""EPG-O: the loop that closes the gap, and all that leads up to it and follows it."""
