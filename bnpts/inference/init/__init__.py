"""Where a method starts, and the greedy search that opens warm-up. Nothing here needs to be exact."""
