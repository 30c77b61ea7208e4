"""The questions that can be asked of a chain, an algorithm a file. Import the functions from `bnpts.messages`.

Each raises `NoPath` if some sequence has no path of positive weight.
"""
