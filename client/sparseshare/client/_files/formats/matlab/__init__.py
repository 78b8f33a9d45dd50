"""MATLAB .mat files of every version."""
