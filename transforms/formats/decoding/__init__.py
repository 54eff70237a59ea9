"""From bytes to cells: compression, encodings, delimiters, headers and each kind of file."""
