"""Each module measures some rows of the table, in its function `measure`."""
