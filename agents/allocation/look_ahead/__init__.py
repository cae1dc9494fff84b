"""The market over a window of slots, in which a change of satellite has a cost."""
