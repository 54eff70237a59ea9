"""From cells to readings: which columns are times, tags and values, and what their text stands for."""
