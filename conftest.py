"""What the package's doctests may use without importing it."""

import matplotlib
import numpy as np
import pytest

import usrp_isac


@pytest.fixture(autouse=True, scope="session")
def _doctest_names(doctest_namespace):
    matplotlib.use("agg")
    doctest_namespace.update(np=np, isac=usrp_isac)
