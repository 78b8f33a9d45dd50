"""Compressed files and archives, read in place.

A member of an archive has the path that it would have if the archive were a folder.
"""
