"""Charts over a swept key, each with the spread over slots and seeds."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from ....sims.arrays import Floats
from ...engine.figures import FIGURES, MARK
from .charts import add_legend, log_scale, looks, panels, panels_for, styled
from .plots import is_marked, with_values

Columns = Mapping[str, Any]


def settled(values: Any, factor: float = 1) -> Floats:
    """A column without the first slot, which has no handovers and no prices to start from."""
    return np.array(values, float)[int(len(values) > 1) :] * factor


def draw_band(ax: Any, samples: Mapping[Any, Floats], label: str, look: Mapping[str, Any]) -> None:
    """The mean at each x, in a band from the 10th to the 90th percentile. A sample with a null is left out."""
    numeric = not any(isinstance(x, str) for x in samples)
    xs = sorted(samples) if numeric else list(samples)
    ax.plot(xs, [samples[x].mean() for x in xs], label=label, **look)
    low, high = np.transpose([np.percentile(samples[x], [10, 90]) for x in xs])
    ax.fill_between(xs, low, high, color=look["color"], alpha=0.15, linewidth=0)


@styled()
def sweep_figure(
    key: str, others: Sequence[str], labels: Sequence[Columns], tables: Sequence[pa.Table], notes: Sequence[str]
) -> Figure:
    """A line for each policy and each combination of the other keys; if that is too many, for each policy."""

    def name_of(label: Columns, keys: Sequence[str]) -> str:
        return ", ".join([label["policy"], *(f"{other}={label[other]}" for other in keys)])

    others = others if len({name_of(label, others) for label in labels}) <= 8 else []
    swept = with_values([shown for shown in FIGURES.values() if shown.swept], tables)
    figure, axes = panels_for(len(swept), 3, 12, 3.25)
    for ax, shown in zip(axes, swept, strict=True):
        lines: dict[str, dict[Any, list[Floats]]] = defaultdict(lambda: defaultdict(list))
        marked: set[tuple[str, Any]] = set()
        for label, table in zip(labels, tables, strict=True):
            if is_marked(shown, table):
                marked.add((name_of(label, others), label[key]))
            lines[name_of(label, others)][label[key]].append(settled(table[shown.name].to_pylist(), shown.unit.factor))
        for name, look in looks(list(lines)).items():
            samples = {x: np.concatenate(parts) for x, parts in lines[name].items()}
            draw_band(ax, samples, name, look)
            for x in (x for x in samples if (name, x) in marked):
                ax.annotate(
                    MARK, (x, samples[x].mean()), (3, 0), textcoords="offset points", color=look["color"], size=13
                )
        ax.set(xlabel=key, title=shown.title + MARK * bool(marked))
    figure.supxlabel(
        "\n".join(["Lines: the mean. Bands: 10th to 90th percentile over slots and seeds.", *notes]), fontsize=8
    )
    add_legend(figure, axes[0])
    return figure


@styled()
def cost_figure(by_cost: Mapping[str, Mapping[float, Columns]], column: str) -> Figure:
    """Throughput as lines, and fairness and handovers as boxes over the slots, as in the paper."""
    figure, (ax,) = panels(1, 1, 8, 4)
    title, factor = FIGURES[column].title, FIGURES[column].unit.factor
    middle, step = (len(by_cost) - 1) / 2, 0.08 / len(by_cost)
    for number, (policy, look) in enumerate(looks(list(by_cost)).items()):
        samples = {cost: settled(own[column], factor) for cost, own in by_cost[policy].items()}
        if column == "mean_bps":
            ax.plot(list(samples), [sample.mean() for sample in samples.values()], label=policy, **look)
            continue
        places, colour = np.array(list(samples)) + (number - middle) * step, {"color": look["color"]}
        parts = dict.fromkeys(("boxprops", "whiskerprops", "capprops", "medianprops"), colour)
        ax.boxplot(
            list(samples.values()), positions=places, widths=0.8 * step, whis=(0, 100), manage_ticks=False, **parts
        )
        ax.plot(places, [np.median(sample) for sample in samples.values()], label=policy, **look | {"linestyle": ""})
    ax.set(xlabel="Handover cost (share of the rate)", ylabel=title, xticks=list(by_cost["ground"]))
    figure.legend(loc="outside upper center", ncols=3 if len(by_cost) > 4 else 4)
    return figure


def last_conflicts(slots: Columns) -> Floats:
    """[slots] The conflicting cells after the last iteration."""
    return np.array([counts[-1] if len(counts) else 0 for counts in slots["conflicting_cells"]], float)


@styled()
def iterations_figure(by_count: Mapping[int, Columns], by_policy: Mapping[str, Columns]) -> Figure:
    figure, (time, conflicts) = panels(1, 2, 9, 3.6)
    for policy, look in looks(list(by_policy)).items():
        slots = by_count if policy == "ground" else dict.fromkeys(by_count, by_policy[policy])
        draw_band(time, {count: settled(own["solve_s"], 1000) for count, own in slots.items()}, policy, look)
        draw_band(conflicts, {count: last_conflicts(own) for count, own in slots.items()}, policy, look)
    time.set(xlabel="Iterations of ground", title="Computing a slot, all agents together (ms)", xticks=list(by_count))
    conflicts.set(xlabel="Iterations of ground", title="Conflicting cells before the repair", xticks=list(by_count))
    log_scale(time.yaxis)
    add_legend(figure, time)
    return figure
