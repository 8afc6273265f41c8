"""The grid as arrays: its tables, topology, dispatch and DC power flow."""
