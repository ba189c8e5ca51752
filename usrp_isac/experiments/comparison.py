"""The shaping gain between groups of frames, with its uncertainty and the reasons to doubt it."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from usrp_isac.capture.reader import Capture, as_capture
from usrp_isac.errors import require
from usrp_isac.experiments.payload_result import PayloadResult
from usrp_isac.notices import Notice, as_notice, experiments, warning_fields
from usrp_isac.processor.api import process_capture, stored_settings
from usrp_isac.processor.result import Result
from usrp_isac.settings import Settings
from usrp_isac.shaping.metrics import filter_moments
from usrp_isac.support.arrays import from_db, to_db
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent

FORMAT = "usrp-isac.experiment/1"
GROUPS = {"uniform": "64qam-uniform", "pcs": "64qam-sensing"}

# The gain is doubted from this difference of echo or noise, if that is also so many standard
# errors, which chance exceeds once in 16,000 times.
_NOTABLE_DB = 0.2
_NOTABLE_ERRORS = 4
# From this SNR_in on, the data floor of all the echoes is a notable part of the pedestal.
_LOUD_DB = -5


@dataclass(frozen=True, eq=False)
class Experiment:
    """Each group's result: `uniform` and `pcs`, or other names. The first is the baseline.

    A gain is None for a filter under which either group has no target. `payloads` holds what
    each group delivered, if they carried a file. `interleaved` says that the groups were
    recorded in turns, burst by burst.
    """

    groups: dict[str, Result]
    payloads: dict[str, PayloadResult] = field(default_factory=dict)
    interleaved: bool = False

    @property
    def gains_db(self) -> dict[str, dict[str, float | None]]:
        """The SNR that each group's target gains over the baseline's, for each filter."""
        return {
            group: {name: self._gain_db(result, name) for name in self._baseline.filters}
            for group, result in self.groups.items()
        }

    @property
    def pcs_gain_db(self) -> dict[str, float | None]:
        """What shaping adds, for each filter: the last group's gain."""
        return list(self.gains_db.values())[-1]

    @property
    def pcs_gain_interval_db(self) -> dict[str, tuple[float, float] | None]:
        """That gain's 95% confidence interval, which covers noise and data, but no drift."""
        return {name: self.interval_db(self._last, name) for name in self._baseline.filters}

    @property
    def theory_gain_db(self) -> dict[str, float]:
        """That gain by the closed form, at the baseline's SNR."""
        return {name: self.theory_db(self._last, name) for name in self._baseline.filters}

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What is wrong with the comparison; each group has warnings of its own besides."""
        warnings: list[Notice] = []
        for group in list(self.groups)[1:]:
            warnings += self._doubts(group)
        for group, payload in self.payloads.items():
            warnings += [notice.about(group) for notice in payload.warnings]
        return tuple(warnings)

    def interval_db(self, result: Result, name: str) -> tuple[float, float] | None:
        """Return the 95% confidence interval of a group's gain under a filter."""
        if (gain_db := self._gain_db(result, name)) is None:
            return None
        half = 1.96 * self._error_db(result, name)
        return gain_db - half, gain_db + half

    def theory_db(self, result: Result, name: str) -> float:
        """Return the gain that a group's symbols would give in the baseline's scene."""
        base = self._baseline
        snr, given_db = from_db(base.echo_dbfs - base.noise_dbfs), base.settings.snr_db

        def contrast(each: Result) -> float:
            points, shares = each.distribution
            if each.codebook:
                points, shares = each.codebook.points, each.codebook.probabilities
            tuned = snr if given_db is None else from_db(given_db)
            moments = filter_moments(points, shares, filter_name=name, snr=tuned)
            return moments.mean**2 / moments.pedestal(echo_power=snr, noise_power=1)

        # A peak holds one cell's floor too, which shaping does not raise.
        peak = from_db((base.filters[name].target or base.filters[name].peak).snr_db)
        return float(to_db((1 + (peak - 1) * contrast(result) / contrast(base)) / peak))

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `run --json` and `compare --json` print."""
        carried = {group: payload.to_dict() for group, payload in self.payloads.items()}
        return {
            "format": FORMAT,
            "groups": {
                group: result.to_dict() | carried.get(group, {})
                for group, result in self.groups.items()
            },
            "pcs_gain_db": _rounded(self.pcs_gain_db),
            "pcs_gain_interval_db": _rounded(self.pcs_gain_interval_db),
            "theory_gain_db": _rounded(self.theory_gain_db),
            **({} if list(self.groups) == list(GROUPS) else {"gains_db": _rounded(self.gains_db)}),
            **warning_fields(self.warnings),
        }

    @property
    def _baseline(self) -> Result:
        return next(iter(self.groups.values()))

    @property
    def _last(self) -> Result:
        return list(self.groups.values())[-1]

    def _gain_db(self, result: Result, name: str) -> float | None:
        ours, base = result.filters[name].target, self._baseline.filters[name].target
        return ours.snr_db - base.snr_db if ours and base else None

    def _error_db(self, result: Result, name: str) -> float:
        pair = result, self._baseline
        return math.hypot(*(each.filters[name].target_error_db or 0 for each in pair))

    def _doubts(self, group: str) -> Iterator[Notice]:
        """Yield each reason why a group's gain over the baseline may not be that of shaping."""
        baseline = next(iter(self.groups))
        base = self._baseline
        result = self.groups[group]
        if result.waveform != base.waveform:
            yield experiments.other_waveform(group=group, baseline=baseline)
        if result.settings.coherent and result.observations != base.observations:
            yield experiments.other_dwell(group=group, baseline=baseline)
        missing = [name for name in base.filters if self._gain_db(result, name) is None]
        if missing:
            yield experiments.no_target(group=group, baseline=baseline, filters=missing)

        # The targets are compared under the filter that measures them most precisely.
        name = min(base.filters, key=lambda name: (name in missing, self._error_db(result, name)))
        target = result.filters[name].target
        base_target = base.filters[name].target
        if not (target and base_target):
            return
        if abs(target.range_m - base_target.range_m) > base.waveform.range_cell_m / 2:
            yield experiments.other_target(
                group=group,
                baseline=baseline,
                range_m=target.range_m,
                baseline_range_m=base_target.range_m,
                range_given=result.settings.target_range_m is not None,
            )
        target_db = (target.level_dbfs or 0) - (base_target.level_dbfs or 0)
        if changes_db := _level_changes(result, base, target_db, self._error_db(result, name)):
            yield experiments.scene_changed(
                group=group,
                baseline=baseline,
                changes_db=changes_db,
                could_interleave=not (self.interleaved or needs_one_burst(result.settings)),
            )
        codes = {as_notice(warning).code for warning in (*base.warnings, *result.warnings)}
        if "interference.lasting" in codes:
            yield experiments.interference(group=group, baseline=baseline)


def _level_changes(
    result: Result, base: Result, target_db: float, target_error_db: float
) -> dict[str, float]:
    """Return by how many dB the echoes and the noise exceed the baseline's, where that is notable.

    Args:
        result: The group's.
        base: The baseline's.
        target_db: The level of the group's target over that of the baseline's.
        target_error_db: The standard error of that difference.
    """
    elements = min(result.observations, base.observations) * math.prod(base.waveform.grid_shape)
    # A mean of N noise powers errs by 4.34 / √N dB, and the difference of two by √2 times that.
    noise_error_db = 6 / math.sqrt(elements)
    changes = {
        "target's echo": (target_db, target_error_db),
        "noise": (result.noise_dbfs - base.noise_dbfs, noise_error_db),
    }
    # The other paths count by their data floor, and so only beside the noise.
    is_loud = max(each.echo_dbfs - each.noise_dbfs for each in (base, result)) > _LOUD_DB
    echoes_db = result.echo_dbfs - base.echo_dbfs
    if is_loud and abs(echoes_db - target_db) > _NOTABLE_DB:
        changes["sum of all echoes"] = echoes_db, 3 * noise_error_db
    return {
        what: change_db
        for what, (change_db, error_db) in changes.items()
        if abs(change_db) > max(_NOTABLE_DB, _NOTABLE_ERRORS * error_db)
    }


def compare_captures(
    captures: Sequence[Capture | PathLike], *, progress: Progress = silent, **options: Any
) -> Experiment:
    """Process captures alike, and give each one's gain over the first.

    Args:
        captures: Two or more. Each group is named after its capture's folder.
        progress: Told of the frames processed.
        options: Those of `process_capture`; the rest are the first capture's defaults.
    """
    require(
        isinstance(captures, list | tuple) and len(captures) > 1,
        "give a list of two or more captures, with the baseline first",
    )
    opened = [as_capture(each) for each in captures]
    if options.pop("defaults", True):
        options = vars(stored_settings(opened[0])) | {
            k: v for k, v in options.items() if v is not None
        }
    groups: dict[str, Result] = {}
    for capture in opened:
        name = group_name(capture.path.resolve().name, groups)
        groups[name] = process_capture(capture, defaults=False, progress=progress, **options)
    return Experiment(groups, interleaved=all(map(_was_interleaved, opened)))


def needs_one_burst(settings: Settings) -> bool:
    """Return whether these settings need unbroken frames, so that groups cannot take turns."""
    return bool(settings.coherent or settings.spectrogram_range_m)


def _was_interleaved(capture: Capture) -> bool:
    metadata = capture.metadata
    return bool(metadata.config.get("interleave_frames")) and len(metadata.bursts) > 1


def group_name(wanted: str, taken: Collection[str]) -> str:
    """Return a name that is not taken, and is safe as a folder on any system."""
    stem = re.sub(r"[^\w-]+", "-", wanted.lower())[:48].strip("-") or "codebook"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(name for name in names if name not in {*taken, "captures"})


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    return list(map(_rounded, value)) if isinstance(value, tuple) else value and round(value, 4)
