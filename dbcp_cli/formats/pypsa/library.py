"""Loading, copying and saving by pypsa, which meanwhile says nothing and calls no server."""

import copy
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

from dbcp_cli.formats import archives, extras
from dbcp_cli.formats.snapshots.limits import check_size
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError

Network: TypeAlias = Any


@contextmanager
def quietly(name: str) -> Iterator[ModuleType]:
    """Yield pypsa, silenced. Its loading would otherwise ask GitHub for a newer release and set up
    logging.
    """
    with extras.quietly():
        pypsa = extras.library("pypsa", name)
        with pypsa.option_context("general.allow_network_requests", False):
            yield pypsa


@contextmanager
def failing_as(name: str, what: str) -> Iterator[None]:
    """Turn any exception into an InputError, as pypsa raises all kinds for bad input."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
        raise InputError(f"{name}: {what}: {cause.splitlines()[0][:200]}") from None


def load(source: Source) -> Network:
    """Load netCDF, or a zip of CSV files. HDF5 is never read, as it can hold pickles."""
    with quietly(source.name) as pypsa, failing_as(source.name, "PyPSA cannot load it"):
        network = pypsa.Network()
        if source.data.startswith(archives.ZIP):
            with archives.unpacked(source) as folder, _exact_numbers():
                network.import_from_csv_folder(folder)
        else:
            network.import_from_netcdf(_dataset(source))
    return network


@contextmanager
def _exact_numbers() -> Iterator[None]:
    """Make pandas read floats exactly. By default it misreads their last digits, and pypsa passes
    no option on.
    """
    import pandas

    usual = pandas.read_csv
    pandas.read_csv = partial(usual, float_precision="round_trip")
    try:
        yield
    finally:
        pandas.read_csv = usual


def _dataset(source: Source) -> Any:
    import netCDF4
    import xarray

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "network.nc")).write_bytes(source.data)
        with failing_as(source.name, "it is damaged, or no netCDF"), netCDF4.Dataset(path) as file:
            if "buses_i" not in file.variables:
                advice = "If it is PyPSA's HDF5, save it again with export_to_netcdf"
                raise source.error(f"it holds no buses of a PyPSA network. {advice}")
            # A small file can declare arrays of any size.
            check_size(source.name, 0, sum(math.prod(one.shape) for one in file.variables.values()))
        return xarray.load_dataset(path, engine="netcdf4")


def copied(network: Network) -> Network:
    """Copy a network without its optimisation model, which holds a solver that cannot be copied."""
    return copy.deepcopy(network, {id(getattr(network, "_model", None)): None})


def saved(network: Network) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        network.export_to_netcdf(path := Path(folder, "network.nc"))
        return path.read_bytes()
