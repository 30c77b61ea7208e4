"""A result in files. docs/formats.md describes the formats.

to_tree.py and from_tree.py turn a result into a tree of labelled arrays and back, and fit_file.py keeps that tree in a
NetCDF file. folder.py writes all that a command leaves, with the help of spreadsheets.py.
"""
