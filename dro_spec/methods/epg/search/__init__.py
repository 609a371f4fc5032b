"""The cutting-plane loop that all separators share, and its schedule of upper bounds."""
