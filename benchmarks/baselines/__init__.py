"""What sparseshare is compared with."""
