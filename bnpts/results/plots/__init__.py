"""A result as a Matplotlib figure. Only palette.py, which the report shares, can be imported without Matplotlib."""
