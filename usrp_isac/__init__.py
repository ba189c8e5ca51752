"""OFDM sensing measurements with USRP radios and shaped constellations.

The names in `__init__.pyi` are the public API, and stay supported. The modules behind them may
change. Each is loaded on first use, so that the command line starts without numpy.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
