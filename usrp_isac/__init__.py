"""OFDM sensing measurements with USRP radios and shaped constellations.

The names below are the public API, and stay supported. The modules behind them may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Loaded on first use, so that the command line starts without numpy.
_EXPORTS = {
    "Codebook": "shaping.codebook",
    "Config": "config",
    "Hardware": "radio.simulator.scene",
    "Impairments": "radio.simulator.impairments",
    "IsacError": "errors",
    "Port": "radio.settings",
    "RadioConfig": "radio.settings",
    "Result": "processor.result",
    "Scene": "radio.simulator.scene",
    "Target": "radio.simulator.scene",
    "Waveform": "ofdm.waveform",
    "calibrate_radio": "experiments.calibrate",
    "design_codebook": "shaping.design",
    "import_recording": "capture.importing.importer",
    "load_codebook": "shaping.codebook",
    "load_config": "config",
    "measure_link": "processor.link",
    "open_capture": "capture.reader",
    "process_capture": "processor.pipeline",
    "record_capture": "receiver",
    "run_experiment": "experiments.experiment",
    "save_report": "report.export",
}
__all__ = list(_EXPORTS)

if TYPE_CHECKING:
    from usrp_isac.capture.importing.importer import import_recording as import_recording
    from usrp_isac.capture.reader import open_capture as open_capture
    from usrp_isac.config import Config as Config
    from usrp_isac.config import load_config as load_config
    from usrp_isac.errors import IsacError as IsacError
    from usrp_isac.experiments.calibrate import calibrate_radio as calibrate_radio
    from usrp_isac.experiments.experiment import run_experiment as run_experiment
    from usrp_isac.ofdm.waveform import Waveform as Waveform
    from usrp_isac.processor.link import measure_link as measure_link
    from usrp_isac.processor.pipeline import process_capture as process_capture
    from usrp_isac.processor.result import Result as Result
    from usrp_isac.radio.settings import Port as Port
    from usrp_isac.radio.settings import RadioConfig as RadioConfig
    from usrp_isac.radio.simulator.impairments import Impairments as Impairments
    from usrp_isac.radio.simulator.scene import Hardware as Hardware
    from usrp_isac.radio.simulator.scene import Scene as Scene
    from usrp_isac.radio.simulator.scene import Target as Target
    from usrp_isac.receiver import record_capture as record_capture
    from usrp_isac.report.export import save_report as save_report
    from usrp_isac.shaping.codebook import Codebook as Codebook
    from usrp_isac.shaping.codebook import load_codebook as load_codebook
    from usrp_isac.shaping.design import design_codebook as design_codebook


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
