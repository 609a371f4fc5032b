"""The methods that EPG is compared with."""
