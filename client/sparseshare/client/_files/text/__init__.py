"""What the text formats share: blocks of lines, cells, numbers, and their way into a matrix."""
