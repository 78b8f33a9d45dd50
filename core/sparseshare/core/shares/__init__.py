"""The forms in which any scheme's shares are stored: chunks, position codes and stripes."""
