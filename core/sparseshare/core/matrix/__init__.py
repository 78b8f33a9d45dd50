"""Arrays as sorted entries, and back."""
