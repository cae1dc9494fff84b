"""Numbers within sentences."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def gbps_text(gbps: float) -> str:
    """To two decimals, unless that would show a little as none."""
    return f"{gbps:,.2f}" if gbps >= 0.1 or not gbps else f"{gbps:.2g}"
