"""`audit`: what a node could guess of a real matrix."""
