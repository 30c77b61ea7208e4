"""Learning from the counts of short windows of symbols."""
