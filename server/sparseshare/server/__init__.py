"""The storage node and the dealer. They are run as `sparseshare-server`, and have no Python interface."""
