"""numpy's .npy and .npz files, and scipy's sparse .npz. Nothing is ever pickled."""
