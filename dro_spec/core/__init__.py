"""What every layer uses: deadlines and stopping, tolerances, tuned numbers, files and compiled code."""
