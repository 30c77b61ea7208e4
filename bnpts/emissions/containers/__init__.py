"""The forms in which rows, densities, predictives and reported quantities pass between a family and other code."""
