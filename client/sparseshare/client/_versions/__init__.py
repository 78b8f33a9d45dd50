"""A name as a register over the nodes: finding, fetching and committing its versions."""
