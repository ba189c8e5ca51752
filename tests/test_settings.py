"""The processing options: one declaration gives the check, the flag, the key and the keyword."""

import dataclasses
import inspect
import json
import pydoc
import subprocess
import sys
from pathlib import Path

import pytest

from usrp_isac import IsacError, Waveform, settings
from usrp_isac.cli import main
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.settings import OPTIONS, Settings
from usrp_isac.support.keywords import with_keywords

# In the order of the positional arguments.
RELEASED = {
    "filters": "--filter",
    "snr_db": "--snr-db",
    "window": "--window",
    "max_range_m": "--max-range",
    "cfar": "--cfar",
    "pfa": "--pfa",
    "coherent": "--coherent",
    "clutter": "--clutter",
    "range_time": "--range-time",
    "spectrogram_range_m": "--spectrogram",
    "guard": "--guard",
    "train": "--train",
    "target_range_m": "--target-range",
    "cancel_leak_m": "--cancel-leak",
    "margin_samples": "--margin",
    "keep_interference": "--keep-interference",
    "reference_rcs_m2": "--reference-rcs",
    "reference_range_m": "--reference-range",
    "background": "--background",
}

NEW_OPTION = """
    notch_hz: float | None = Option(
        "--notch", "HZ", help="Notch it.", topic="site", noun="the notch", limits=(0, 5000)
    ).with_default(None)

"""
# Records a capture and runs commands, with another text in the place of settings.py.
WITH_OTHER_SETTINGS = """
import json, sys, types
module = sys.modules["usrp_isac.settings"] = types.ModuleType("usrp_isac.settings")
exec(open("settings.txt", encoding="utf-8").read(), vars(module))
from click.testing import CliRunner
from usrp_isac import load_config, record_capture
from usrp_isac.cli import main
record_capture(load_config("good.yaml"), "kept")
outcomes = [CliRunner().invoke(main, line.split(), catch_exceptions=False) for line in sys.argv[1:]]
print(json.dumps([outcome.output for outcome in outcomes]))
"""


def test_a_new_option_is_one_declaration(tmp_path):
    source = Path(settings.__file__).read_text(encoding="utf-8")
    before, method, after = source.partition("    def __post_init__")
    (tmp_path / "settings.txt").write_text(before + NEW_OPTION + method + after, encoding="utf-8")
    (tmp_path / "good.yaml").write_text("{observations: 1, processing: {notch_hz: 2 kHz}}")
    (tmp_path / "bad.yaml").write_text("processing: {notch_hz: 6 kHz}")
    lines = [
        "process kept --notch 3 --json",
        "capture bad.yaml -o refused",
        "run -o refused --notch 7000",
        *(f"{command} --help" for command in ("process", "compare", "batch", "run", "live")),
    ]
    command = [sys.executable, "-c", WITH_OTHER_SETTINGS, *lines]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    result, bad_key, bad_flag, *helps = json.loads(done.stdout)
    assert '"observations": 1' in result
    assert '"notch_hz": 2000' in (tmp_path / "kept/rx.sigmf-meta").read_text()
    assert "processing: the notch is 6000.0; use a value from 0 to 5000" in bad_key
    assert "the notch is 7000.0; use a value from 0 to 5000" in bad_flag
    assert all("--notch HZ Notch it." in " ".join(text.split()) for text in helps)


def test_the_released_fields_keep_their_order_and_their_flags():
    assert [field.name for field in dataclasses.fields(Settings)][: len(RELEASED)] == [*RELEASED]
    flags = {each.name: each.opts[0] for each in main.commands["process"].params}
    assert RELEASED.items() <= flags.items()


def test_a_flag_that_is_not_given_leaves_the_choice_to_the_capture():
    given = main.commands["process"].make_context("process", ["capture"]).params
    assert {given[name] for name in OPTIONS} == {None}


def test_the_default_is_every_filter():
    assert Settings().filters == tuple(FILTERS)


def test_the_manual_names_every_option():
    manual = (Path(__file__).parents[1] / "docs/configuration.md").read_text(encoding="utf-8")
    for name, declared in OPTIONS.items():
        assert f"| `{name}` | `{declared.option.flag.partition('/')[0]}`" in manual


def test_words_are_kept_in_lower_case_and_paths_as_they_are():
    kept = Settings("Wiener", window="HANN", cfar="CA", clutter="Static", background=Path("Site"))
    assert (kept.filters, kept.window, kept.cfar) == (("wf",), "hann", "ca")
    assert (kept.clutter, kept.background) == ("static", "Site")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snr_db": 201}, "the SNR in dB is 201; use a value from -100 to 200"),
        ({"snr_db": "4"}, "use a number"),
        ({"margin_samples": 1.5}, "margin in samples is 1.5; use a whole number"),
        ({"guard": None}, "guard is None; use a whole number"),
        ({"train": 0}, "train is 0"),
        ({"max_range_m": 0}, "use more than 0 m"),
        ({"clutter": "all"}, "there is no clutter removal 'all'; use none or static"),
        ({"filters": ()}, "no filter is chosen"),
        ({"cancel_leak_m": 9, "max_range_m": 8}, "reaches past --max-range"),
        ({"reference_range_m": 9}, "add --reference-rcs"),
    ],
)
def test_a_value_outside_its_limits_is_named(options, message):
    with pytest.raises(IsacError, match=message):
        Settings(**options)


# 1,024 cells of 1.499 m, of which the leak may take 128, and a prefix of 256 samples.
@pytest.mark.parametrize(
    ("name", "most"),
    [("spectrogram_range_m", 1534), ("cancel_leak_m", 191), ("margin_samples", 256)],
)
def test_the_waveform_sets_a_ceiling(name, most):
    Settings(**{name: most}).require_suits(Waveform())
    with pytest.raises(IsacError, match=f"is {most + 1}; use a value from 0 to {most}"):
        Settings(**{name: most + 1}).require_suits(Waveform())


@with_keywords(OPTIONS)
def measure(capture, *, background: Path | None = None, **options):
    """Measure.

    Args:
        background: In its own words.
        options: Those of `Settings`.
    """
    return options


def test_a_function_shows_the_options_as_its_own_keywords():
    parameters = inspect.signature(measure).parameters
    assert set(parameters) == {"capture", *OPTIONS}
    assert str(parameters["guard"]) == "guard: int | None = None"
    assert parameters["background"].annotation == Path | None
    text = pydoc.render_doc(measure)
    assert "    keep_interference: Subtract no tone, and leave out no frame.\n" in text
    assert "background: In its own words." in text
    assert "background: Subtract" not in text
    assert measure("here", guard=3) == {"guard": 3}


def test_an_unknown_keyword_is_pythons_own_error():
    message = r"measure\(\) got an unexpected keyword argument 'max_range'.*'max_range_m'\?"
    with pytest.raises(TypeError, match=message):
        measure("here", max_range=3)
