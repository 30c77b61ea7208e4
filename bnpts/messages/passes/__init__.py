"""The ways to compute a chain's messages. These files drive the compiled kernels in cython_ext/.

scaled.py      the fast passes, on plain numbers; they *decline*, by returning None, where they may not be exact
stretches.py   the same, over a sequence whose messages would not fit in memory
logdomain.py   the pass on logs, which serves any chain without substates and cannot underflow
nested.py      the pass for chains with substates
base.py        what those last two share
choice.py      which pass to take
traces.py      the segments that a walk back through the messages leaves
"""
