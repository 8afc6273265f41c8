"""pandapower networks for tests."""

import pandapower as pp


def substations():
    """A meshed 110 kV ring over two 20 kV networks, with one of each kind of element."""
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in zip(range(10, 21), [110] * 5 + [20] * 5 + [10], strict=True):
        pp.create_bus(net, kv, index=index, name=f"bus {index}", geodata=(index % 4, index // 4))
    for a, b in ((10, 11), (11, 12), (13, 14), (14, 10), (11, 13)):
        pp.create_line(net, a, b, a - 5, "149-AL1/24-ST1A 110.0", parallel=1 + (a == 10))
    for a, b in ((15, 16), (16, 17), (18, 19), (15, 19)):
        pp.create_line(net, a, b, 2, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_switch(net, 12, 13, "b", type="CB")
    pp.create_switch(net, 10, 12, "b", closed=False)
    pp.create_switch(net, 19, 8, "l", closed=False)
    pp.create_impedance(net, 17, 18, 0.01, 0.04, 10)
    pp.create_transformer(net, 11, 15, "40 MVA 110/20 kV", tap_pos=3)
    pp.create_transformer3w(net, 14, 19, 20, "63/25/38 MVA 110/20/10 kV", tap_pos=-2)
    net.trafo3w["shift_mv_degree"] = 150.0
    pp.create_ext_grid(net, 10)
    pp.create_gen(net, 13, 20, scaling=0.5)
    pp.create_sgen(net, 16, 3, scaling=2)
    pp.create_sgen(net, 17, 99, in_service=False)
    pp.create_load(net, 12, 14, 2, scaling=1.5)
    pp.create_load(net, 20, 6, 1)
    pp.create_storage(net, 18, 2, 10)
    pp.create_motor(net, 19, 1.8, 0.9, efficiency_percent=90, loading_percent=50)
    pp.create_ward(net, 11, 1, 0, 0.5, 0)
    pp.create_xward(net, 14, 2, 0, 0.25, 0, 1, 50, 1.0)
    pp.create_shunt(net, 17, 0, 0.1, vn_kv=10, step=2, max_step=2)
    pp.create_dcline(net, 10, 13, 5, 2, 0.1, 1, 1)
    return net


def dc_flow(net):
    pp.rundcpp(net)
    return net


def ac_flow(net, **options):
    pp.runpp(net, numba=False, **options)
    return net
