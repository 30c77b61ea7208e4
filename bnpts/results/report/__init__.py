"""A result as one self-contained HTML page.

page.py fills the templates, with the small charts of charts.py and state_charts.py. timeline.py packs the data for the
plot that zoom.js draws in the browser.
"""
