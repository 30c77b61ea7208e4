"""The exact samplers, and the relabelling of their draws."""
