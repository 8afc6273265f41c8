"""CGMES, UCTE-DEF and XIIDM, through pypowsybl. A bus is one of its bus view."""
