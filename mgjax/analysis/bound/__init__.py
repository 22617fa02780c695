"""The lower bound: a linear programme of the whole year that no feasible design can beat."""
