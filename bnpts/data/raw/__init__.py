"""A table as it was written: its cells, where they stand in the file, and how names, numbers and dates are spelled."""
