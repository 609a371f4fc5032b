"""Decision rules: a second stage that is linear in some features of the realisation."""
