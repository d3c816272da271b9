"""Each iteration of the loop, and the last run."""
