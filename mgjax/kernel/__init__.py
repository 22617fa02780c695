"""Compiling the loops of one design's JAX program into GPU kernels, with a thread for each design.

XLA launches kernels anew at each turn of a loop, and a year has 8,760 turns. Here the whole loop
goes inside one kernel. Nothing in this package knows of micro-grids, so the model is written once.

`program` reads the traced function, and `fusing` picks the loops that fit in a thread. `thread`
runs such a loop on single numbers, by the rules in `elements`, and `launch` gives that to Pallas.
"""
