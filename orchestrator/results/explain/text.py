"""An explanation as tables of text."""

from collections.abc import Iterator
from typing import Any, NamedTuple


class Part(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    left: int
    """How many columns, from the left, hold text."""


def parts_of(answer: dict[str, Any]) -> Iterator[Part]:
    if answer["satellites"]:
        yield Part("Its links, best offer first:", *_offer_table(answer), left=2)
    if budget := answer["link_budget"]:
        title = "The link from satellite {satellite}, at its longest, {range_km:,.0f} km:".format(**budget)
        yield Part(title, ["", ""], _budget_rows(budget), left=1)
    if answer["without_link"]:
        forms = ("{satellite}", "{name}", "{elevation_deg:.1f}", "{reason}")
        rows = [[form.format(**row) for form in forms] for row in answer["without_link"]]
        yield Part("In view, but with no link:", ["satellite", "name", "degrees", "why"], rows, left=4)
    if answer.get("interferers"):
        title = "Under the mean interference its SINR is {sinr_db:.1f} dB. The worst interferers:".format(**answer)
        yield Part(title, *_interferer_table(answer), left=2)


def _budget_rows(budget: dict[str, Any]) -> list[list[str]]:
    rows = [[name, f"{value:+.2f}"] for name, value in budget["terms_db"].items()]
    rows.append(["SNR, dB", f"{budget['snr_db']:.2f}"])
    if budget["margin_db"]:
        rows.append(["Margin, dB", f"{budget['margin_db']:.2f}"])
    return [*rows, ["MODCOD", budget["modcod"]], ["Rate of a beam, Mbit/s", f"{budget['rate_bps'] / 1e6:,.1f}"]]


def _interferer_table(answer: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    forms = ("{satellite}", "{cell} at {lat_deg:g},{lon_deg:g}", "{distance_km:,.0f}", "{inr_db:.1f}", "{share:.0%}")
    rows = [[form.format(**row) for form in forms] for row in answer["interferers"]]
    return ["satellite", "aimed at cell", "km away", "dB over noise", "share"], rows


def _offer_table(answer: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """The satellites in view as a header and rows of text, best offer first."""
    columns = (  # key, heading, factor, format
        ("elevation_deg", "degrees", 1, ".1f"),
        ("rate_bps", "Mbit/s", 1e-6, ".1f"),
        ("worth_bps", "worth", 1e-6, ".1f"),
        ("price", "price", 1, ".3g"),
        *[("bit_price", "price of a Gbit/s", 1e9, ".3g")] * any(row["bit_price"] for row in answer["satellites"]),
        ("offer", "offer", 1, ".1%"),
        ("frames_sent", "frames", 1, "d"),
    )
    rows = [
        [
            row["satellite"],
            row["name"],
            *("down" if row[k] is None else format(row[k] * x, f) for k, _, x, f in columns),
        ]
        for row in answer["satellites"]
    ]
    return ["satellite", "name", *(heading for _, heading, _, _ in columns)], rows
