"""The HTML report, and the figures of reports, sweeps and the paper."""
