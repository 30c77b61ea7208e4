"""What a family may add to the core of `Emission`, a role a file. Generic code calls a family through these."""
