"""From the bytes of a text file to its lines, its header and its numbers."""
