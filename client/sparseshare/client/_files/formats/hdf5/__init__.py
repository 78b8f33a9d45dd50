"""The formats that are built on HDF5."""
