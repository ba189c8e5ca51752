"""Opening a USRP, and telling apart the reasons for which it does not open."""

import re
from typing import Any

from usrp_isac.errors import RadioError, require
from usrp_isac.radio.settings import RadioConfig
from usrp_isac.radio.usrp.bindings import load_uhd, one_line, uhd_version

_NAMING_KEYS = {"addr", "mgmt_addr", "serial", "name", "resource"}
_B200_FIRMWARE = "usrp_b200_fw.hex"
_DOWNLOAD = "run `sudo uhd_images_downloader`, or set UHD_IMAGES_DIR to the folder of the images"
# By what UHD says. A mismatch also mentions the downloader, so it is looked for first.
_REMEDIES = {
    r"MPM.*compat|version of MPM": (
        "the radio's own software (MPM) does not match UHD {version}, so write that release's file "
        "system to the radio, or install the UHD that the radio was set up for"
    ),
    r"compat(ibility)? number|Failure to create rfnoc_graph": (
        "the radio's FPGA image or firmware seems not to match UHD {version}, so run `sudo "
        "uhd_images_downloader` and `uhd_image_loader --args ...`, and switch it off and on"
    ),
    r"Could not find.*image|images_downloader": _DOWNLOAD,
    "": "check radio.args, the cable and the power, and that no other program is using it",
}


def open_device(config: RadioConfig) -> Any:
    """Return the `MultiUSRP` that the configuration names."""
    args = config.device_args
    on_usb = args.get("type") == "b200"
    # Given no name, UHD broadcasts and takes the first radio that answers.
    require(
        any(args.get(key) for key in _NAMING_KEYS) or on_usb,
        f"radio.args is {config.args!r}, which names no device; add addr=... or serial=...",
    )
    uhd = load_uhd()
    if on_usb:
        _require_image(args.get("fw", _B200_FIRMWARE))
    try:
        return uhd.usrp.MultiUSRP(config.args)
    except RuntimeError as error:
        said = one_line(error)
    remedy = next(remedy for words, remedy in _REMEDIES.items() if re.search(words, said))
    raise RadioError(
        f"the USRP at {config.args!r} cannot be opened ({said}); "
        + remedy.format(version=uhd_version())
    )


def _require_image(name: str) -> None:
    """Name a B2xx's missing firmware, for which UHD itself only says that it found no device."""
    try:
        load_uhd().find_image_path(name, "")
    except RuntimeError:
        raise RadioError(
            f"UHD's images are not installed ({name} is missing), and a B200 or B210 cannot start "
            f"without them; {_DOWNLOAD}"
        ) from None
