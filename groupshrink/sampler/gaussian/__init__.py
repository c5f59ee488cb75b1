"""The kernel for normal noise. The rows are reduced first, so a sweep costs nothing in n.

`sweep` has the steps, as one commented loop for each of three shapes of data. `plan` chooses among
them, and says how often each step is made.
"""
