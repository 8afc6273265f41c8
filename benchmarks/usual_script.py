"""The usual way to bisect a case in Python, which `speed.py` measures dbcp against."""

import sys


def main():
    # PyPSA brings these along, and pandapower would then import them at the script's cost.
    sys.modules.update(dict.fromkeys(["geopandas", "matplotlib", "plotly", "polars", "seaborn"]))
    import pymetis
    from pandapower.converter.matpower import from_mpc
    from pandapower.topology import create_nxgraph

    graph = create_nxgraph(from_mpc(sys.argv[1]))
    number = {bus: index for index, bus in enumerate(graph)}
    adjacency = [[number[other] for other in graph[bus]] for bus in graph]
    print(pymetis.part_graph(2, adjacency=adjacency)[0])


if __name__ == "__main__":
    main()
