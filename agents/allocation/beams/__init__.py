"""Planning against interference: taxes on links, and which beam lights which cell in each frame."""
