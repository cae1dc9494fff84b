"""Who runs it: the command line, the Python API, the clock, the two runtimes, the run folder and the report."""
