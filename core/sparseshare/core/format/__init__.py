"""What describes a version, and the codec of each released format."""
