"""The page in a real browser, and the picture as XML."""

import os
import re
import shlex
import shutil
from html import unescape
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.wait import WebDriverWait

from dbcp_cli import island, load_case, write_plan
from dbcp_cli.report.picture import Picture

from helpers import RING, answer, node_link, read, saved

NASTY = [
    "</script><script>document.title='x'</script>",
    "<img src=x onerror=alert(1)>",
    "[red]",
    "=1+1",
    "a&b\x01",
    '"',
]


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    for flag in ["--headless", "--disable-gpu", "--window-size=1200,1400", *quiet]:
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def open_page(browser, folder, plan):
    write_plan(plan, folder / "plan.html")
    browser.get((folder / "plan.html").as_uri())
    return lambda selector: browser.find_element("css selector", selector)


def point_at(browser, find, plan, row):
    picture, frame = Picture(plan), find("#map")
    x, y = (picture.points[row] - [500, picture.height / 2]) * frame.size["width"] / 1000
    ActionChains(browser).move_to_element_with_offset(frame, round(x), round(y)).perform()
    return find("#tip").text


def test_the_page_in_chromium(browser, tmp_path):
    """One test, so that one browser serves."""
    plan = island(load_case("case39"), power_flow="ac")
    find = open_page(browser, tmp_path, plan)
    for expected in (
        "Open 3 branches",
        "Corollary 4.19",
        "14-15",
        "Reserve MW",
        "dbcp island case39.m --power-flow ac",
    ):
        assert expected in find("body").text
    assert point_at(browser, find, plan, 38).splitlines() == [
        "Bus 39",
        "Island 1",
        "Generation 1,000 MW",
        "Load 1,104 MW",
    ]
    find("#in").click()
    WebDriverWait(browser, 20).until(
        lambda _: find("svg").get_dom_attribute("viewBox").split()[2] == "500"
    )
    find(".cut tbody tr").click()
    assert find("#tip").text.startswith("Branch 3-18\nTo be opened")
    find("#find").send_keys("20", Keys.ENTER)
    assert "Load 680 MW" in find("#tip").text
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []

    plan = island(read(tmp_path, node_link(nx.cycle_graph(NASTY), [1, -1] * 3), "<b>.json"))
    find = open_page(browser, tmp_path, plan)
    assert browser.title == "Islanding plan for <b>.json"
    assert point_at(browser, find, plan, 0).startswith(f"Bus {NASTY[0]}")
    assert browser.find_elements("css selector", "img") == []
    assert browser.get_log("browser") == []


def test_the_picture_is_xml_with_users_text_as_text(tmp_path):
    plan = island(read(tmp_path, node_link(nx.cycle_graph(NASTY), [1, -1] * 3), "g.json"))
    write_plan(plan, tmp_path / "plan.svg")
    elements = list(ElementTree.parse(tmp_path / "plan.svg").iter())
    assert {element.tag.split("}")[1] for element in elements} == {
        "svg",
        "title",
        "rect",
        "text",
        "g",
        "path",
    }
    assert {"</script><sc", "[red]", "a&b?", "Island 2"} <= {element.text for element in elements}


def test_the_command_on_the_page_makes_the_same_plan(tmp_path):
    grid = load_case(saved(tmp_path, RING, "my case.m"))
    plan = island(
        grid, groups=[[5], [1, 2]], keep=[(3, 4)], max_imbalance="50%", minimize="flow", seed=3
    )
    write_plan(plan, tmp_path / "plan.html")
    line = unescape(re.search("<pre>(.*)</pre>", (tmp_path / "plan.html").read_text())[1])
    again = answer(*shlex.split(line)[1:])
    assert [tuple(part["buses"]) for part in again["islands"]] == [
        part.buses for part in plan.islands
    ]
    assert (again["seed"], again["options"]["keep"]) == (3, ["3-4"])


def test_the_command_on_the_page_names_the_node_list(tmp_path):
    nodes = saved(tmp_path, "id,weight\n1,1\n2,-1\n", "nodes.csv")
    write_plan(
        island(load_case(saved(tmp_path, "u,v\n1,2\n", "e.csv"), nodes=nodes)), tmp_path / "p.html"
    )
    assert f"e.csv --nodes {nodes}</pre>" in (tmp_path / "p.html").read_text()


def test_the_files_coordinates_are_used(tmp_path):
    shape = nx.cycle_graph(4)
    nx.set_node_attributes(shape, {0: [0, 0], 1: [2, 0], 2: [2, 1], 3: [0, 1]}, "pos")
    points = Picture(island(read(tmp_path, node_link(shape, [1, -1, 1, -1]), "g.json"))).points
    assert ((points - points[0]) / (points[1] - points[0])[0]).tolist() == [
        [0, 0],
        [1, 0],
        [1, -0.5],
        [0, -0.5],
    ]


def test_the_layout_keeps_distances_and_neighbours_differ_in_colour(tmp_path):
    shape = nx.convert_node_labels_to_integers(nx.grid_2d_graph(12, 12))
    plan = island(read(tmp_path, node_link(shape, [0] * 144), "g.json"), k=12, effort=0.05)
    picture = Picture(plan)
    drawn = np.linalg.norm(picture.points[:, None] - picture.points, axis=2)
    assert np.corrcoef(drawn.ravel(), nx.floyd_warshall_numpy(shape).ravel())[0, 1] > 0.9
    assert all(
        picture.colours[b.from_island - 1] != picture.colours[b.to_island - 1] for b in plan.cut
    )
