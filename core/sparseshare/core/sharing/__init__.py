"""One version whole: from rows to chunks and headers, and back."""
