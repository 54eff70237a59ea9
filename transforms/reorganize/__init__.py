"""Plans: their format, the folder that holds them, and the transform that makes one."""
