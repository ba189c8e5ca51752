"""A warning advises only what is not in force already, and in flags that exist."""

import pytest

from tests.processor.frames import frames, process
from usrp_isac import IsacError, process_capture


def warning(result, code):
    (found,) = (each for each in result.warnings if each.code == code)
    return found


@pytest.mark.parametrize("window", ["none", "hann", "blackman"])
@pytest.mark.parametrize("cancel_leak_m", [None, 5])
def test_a_missing_target_gets_only_the_remedies_that_are_untried(window, cancel_leak_m):
    options = {"window": window, "cancel_leak_m": cancel_leak_m, "target_range_m": 40}
    said = warning(process(frames([(1, 15, 0)]), **options), "target.not_at_range")
    assert ("--window" in said) == (window == "none")
    assert ("--cancel-leak" in said) == (cancel_leak_m is None)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"coherent": True}, "process it with --no-coherent,"),
        ({"spectrogram_range_m": 15}, "process it without --spectrogram,"),
        ({"coherent": True, "spectrogram_range_m": 15}, "--no-coherent and without --spectrogram"),
    ],
)
def test_separate_bursts_are_refused_with_the_flags_that_would_help(simulate, options, remedy):
    with pytest.raises(IsacError, match=remedy):
        process_capture(simulate(frames_per_burst=2), **options)


def test_bursts_that_were_asked_for_give_no_warning(simulate):
    capture = simulate(frames_per_burst=2)
    codes = [each.code for each in process_capture(capture, clutter="static").warnings]
    assert codes == ["echo.nothing_left"]
