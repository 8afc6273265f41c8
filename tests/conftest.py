"""Keeps the garbage collector from walking the large libraries' objects over and over."""

import gc

gc.set_threshold(200_000)


def pytest_collection_finish():
    gc.collect()
    gc.freeze()
