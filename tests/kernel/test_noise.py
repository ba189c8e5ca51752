"""The kernel's noise is numpy's, so that a seed gives one capture under every install."""

import numpy as np

from usrp_isac import Config, kernel, record_capture
from usrp_isac.radio.simulator import radio


def test_the_numbers_are_numpy_s_and_so_is_what_follows_them():
    ours, theirs = np.random.default_rng(5), np.random.default_rng(5)
    for shape in (3,), (0,), (2, 1_000_001), (7,):
        drawn = kernel.standard_normal(ours, shape)
        np.testing.assert_array_equal(drawn, theirs.standard_normal(shape, np.float32))
        assert ours.random() == theirs.random()


def test_threads_leave_a_simulated_capture_as_it_is(monkeypatch, new_path):
    checksums = []
    for count in (1, 2):
        monkeypatch.setattr(radio, "thread_count", lambda elements, count=count: count)
        checksums.append(record_capture(Config(observations=5), new_path()).metadata.checksums)
    assert checksums[0] == checksums[1]
