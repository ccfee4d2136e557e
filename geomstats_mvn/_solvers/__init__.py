"""The solvers of the boundary problem: the velocity from the origin to a target."""
