"""The compiled wake solver, written from the models' equations.

They are taken as FLORIS 4.7 has them, quirks included, since its parameters were tuned with them.
A wake model is a module with its `Parameters`, `reach` and `slow_the_wind`; `sweep` runs them all.

Numba notices a change only in the file of a cached function. After editing another file here,
touch `sweep.py` and `search.py`.
"""
