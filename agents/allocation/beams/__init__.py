"""Planning against interference: the satellite of each cell, and which beam lights which cell in each frame."""
