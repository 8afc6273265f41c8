"""A schedule on the page, read back from its SVG."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from dbcp_cli import island, write_plan
from dbcp_cli.report import schedule_plots

from helpers import RING, read


def plan_for(folder, names):
    """Bus 3 has 25 MW more in the last hour of each day, which only a second plan balances."""
    late = np.arange(len(names)) % 24 == 23
    table = {"load:3": 20 + 25 * late, "gen:1": 50 + 10 * late, "gen:4": 40 + 15 * late}
    snapshots = pd.DataFrame(table, index=names)
    return island(
        read(folder, RING), snapshots=snapshots, dispatch="case", cover="100%", max_plans=2
    )


def test_a_year_is_a_small_page_with_each_hour_in_its_place(tmp_path):
    plan = plan_for(tmp_path, pd.date_range("2030-01-01", periods=8760, freq="h"))
    drawing = ElementTree.fromstring(schedule_plots.calendar(plan).partition("<p ")[0])
    cells = {path.find("title").text: path.get("d") for path in drawing.iter("path")}
    assert re.findall(r"M(\d+) (\d+)h1v(\d+)", cells["plan 2"]) == [
        (str(day), "23", "1") for day in range(365)
    ]
    write_plan(plan, tmp_path / "year.html")
    assert (tmp_path / "year.html").stat().st_size < 150_000


def test_the_imbalance_is_drawn_against_its_limit(tmp_path):
    table = pd.DataFrame({"gen:1": [50, 55], "gen:4": [40, 35]})
    plan = island(read(tmp_path, RING), snapshots=table, dispatch="case")
    drawing = ElementTree.fromstring(f"<g>{schedule_plots.imbalances(plan, ['red', 'blue'])}</g>")[
        0
    ]

    def heights(shape):
        return sorted({float(point.split(",")[1]) for point in shape.get("points").split()})

    (ten, zero), (five,) = heights(drawing.find("polygon")), heights(drawing.find("polyline"))
    assert zero - ten == pytest.approx(2 * (zero - five), abs=0.2)


def test_a_snapshots_name_stays_text(tmp_path):
    plan = plan_for(tmp_path, [f"<img src=x{hour}>" for hour in range(24)])
    write_plan(plan, tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text()
    assert ("<img" in page, "&lt;img src=x23&gt;" in page) == (False, True)
