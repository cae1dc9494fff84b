"""The run folder: its tables, reading, writing and the summary."""
