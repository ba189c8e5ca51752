"""One small recording, and the files in which other tools would keep it."""

import io
import json
import tarfile
import zipfile

import numpy as np

from tests import physics
from usrp_isac import Waveform

WAVEFORM = Waveform(fft_size=64, subcarriers=64, cyclic_prefix=16, symbols=16)
FRAME = WAVEFORM.frame_samples
_RNG = np.random.default_rng(1)
GRIDS = physics.random_grids(WAVEFORM, 6, _RNG)
TX = 0.2 * physics.sent_samples(GRIDS, WAVEFORM)
# Multiples of 1/128, which every datatype holds exactly.
_ECHO = np.concatenate([np.zeros(103), TX, np.zeros(50)])
RX = np.round(128 * (_ECHO + physics.noise(len(_ECHO), 1e-4, _RNG))) / 128
PAIRS = RX.view(float).reshape(-1, 2)


def encode(samples, datatype="cf32_le"):
    kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
    values = samples.view(float)
    if kind != "f":
        values = np.rint((values + (kind == "u")) * 2 ** (bits - 1))
    return values.astype(f"{'>' if '_be' in datatype else '<'}{kind}{bits // 8}").tobytes()


def describe(captures=({"sample_start": 0},), **keys):
    def core(section):
        return {f"core:{key}": value for key, value in section.items()}

    keys = {"datatype": "cf32_le", "sample_rate": 1e8, "version": "1.2.0"} | keys
    document = {"global": core(keys), "captures": list(map(core, captures)), "annotations": []}
    return json.dumps(document).encode()


def pack(members, mode="w"):
    packed = io.BytesIO()
    if mode == "zip":
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in members.items():
                archive.writestr(name, data)
        return packed.getvalue()
    with tarfile.open(fileobj=packed, mode=mode) as archive:
        for name, data in members.items():
            info = tarfile.TarInfo(name)
            if isinstance(data, str):
                info.type, info.linkname, data = tarfile.SYMTYPE, data, b""
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return packed.getvalue()


def saved(save, *arrays, **options):
    file = io.BytesIO()
    save(file, *arrays, **options)
    return file.getvalue()


def pair(data=None, stem="rx", **keys):
    data = encode(RX, keys.get("datatype", "cf32_le")) if data is None else data
    return {f"{stem}.sigmf-meta": describe(**keys), f"{stem}.sigmf-data": data}
