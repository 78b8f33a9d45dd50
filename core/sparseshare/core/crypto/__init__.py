"""Key streams, keys, permutations, and the groups and fields that secrets are shared in."""
