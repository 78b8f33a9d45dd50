"""The paper: laws, leakage, costs, the convex program and placement."""
