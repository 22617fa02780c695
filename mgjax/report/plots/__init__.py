"""The figures. `mgjax.plots` is their public name."""
