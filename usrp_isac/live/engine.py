"""The running map: one thread takes bursts, and another processes only ever the newest."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace

from usrp_isac.errors import CaptureError, require, require_between
from usrp_isac.live.batch import Batch, Counts
from usrp_isac.live.sources import Source
from usrp_isac.live.update import Mover, encode_update
from usrp_isac.notices import captures
from usrp_isac.processor.chain import Chain
from usrp_isac.processor.movers import movers, resolution
from usrp_isac.processor.result import Result
from usrp_isac.processor.stages.background import EmptySite
from usrp_isac.processor.stream import FrameStream
from usrp_isac.processor.summary import summarise
from usrp_isac.radar.track.tracking import Tracker
from usrp_isac.settings import Settings

logger = logging.getLogger(__name__)

_REPORT_S = 10.0


@dataclass(frozen=True)
class Plan:
    """How batches become updates. It is checked before anything is sent.

    Attributes:
        settings: The processor's.
        rate_hz: The most batches in a second.
        max_velocity_mps: Where the published map ends, on both sides of zero.
        background: The empty site, to subtract from each batch.
        warnings: What must be known of a replayed import or the background, in every update.
    """

    settings: Settings
    rate_hz: float
    max_velocity_mps: float | None = None
    background: EmptySite | None = None
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        require_between("--rate", self.rate_hz, 0.01, 1000)
        require(
            self.max_velocity_mps is None or 0 < self.max_velocity_mps < math.inf,
            f"--max-velocity is {self.max_velocity_mps}; use more than 0 m/s",
        )


class _Newest:
    """Holds one batch at the most, with the totals up to it. A newer one takes its place."""

    def __init__(self) -> None:
        self.counts = Counts()
        self._changed = threading.Condition()
        self._batch: Batch | None = None
        self._ended = False

    def fill(self, source: Source, rate_hz: float, stop: threading.Event) -> None:
        due_s = time.monotonic()
        try:
            with closing(source):
                for batch in () if stop.is_set() else source:
                    with self._changed:
                        self._batch, self.counts = batch, self.counts.adding(batch)
                        self._changed.notify()
                    due_s = max(due_s + 1 / rate_hz, time.monotonic())
                    if stop.wait(due_s - time.monotonic()):
                        return
        finally:
            with self._changed:
                self._ended = True
                self._changed.notify()

    def take(self) -> tuple[Batch, Counts] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._batch or self._ended)
            batch, self._batch = self._batch, None
            return (batch, self.counts) if batch else None


def run_live(
    source: Source, plan: Plan, send: Callable[[Sequence[bytes]], None], stop: threading.Event
) -> tuple[int, Counts]:
    """Send updates until the source ends or `stop` is set; return how many, and the totals."""
    newest = _Newest()
    counts = Counts()
    tracker = Tracker()
    updates = processed = 0
    told: set[str] = set()
    reported_s = time.monotonic()
    with ThreadPoolExecutor(1, thread_name_prefix="source") as thread:
        filling = thread.submit(newest.fill, source, plan.rate_hz, stop)
        try:
            while taken := newest.take():
                batch, counts = taken
                batch = replace(batch, warnings=(*batch.warnings, *plan.warnings))
                result, tracks, warnings = _process(batch, plan, tracker)
                processed += result.observations if result else 0
                counts = replace(counts, processed=processed, skipped=counts.skipped - processed)
                update = encode_update(
                    updates,
                    counts,
                    batch.level,
                    warnings,
                    result,
                    max_velocity_mps=plan.max_velocity_mps,
                    tracks=tracks,
                )
                send(update)
                updates += 1
                # The processor's warnings come and go with the scene, and are left to the viewer.
                for warning in (each for each in batch.warnings if each not in told):
                    logger.warning("%s", warning)
                    told.add(warning)
                if time.monotonic() > reported_s + _REPORT_S:
                    reported_s = time.monotonic()
                    logger.info("%s", counts)
        except BaseException:
            stop.set()
            raise
    filling.result()
    return updates, counts


def _process(
    batch: Batch, plan: Plan, tracker: Tracker
) -> tuple[Result | None, list[Mover], list[str]]:
    """Return a batch's result if it has one, the tracks that it extends, and all its warnings."""
    warnings = list(batch.warnings)
    if batch.level and batch.level.clipped_samples:
        warnings.insert(0, captures.rx_clipped())
    if not batch.frames:
        return None, [], warnings
    try:
        frames = FrameStream.of(batch.frames)
        # An update states the SNR and the theory of its own frames, so a fit is due for each.
        cpi = Chain.fit(frames, plan.settings, plan.background).measure(frames)
        result = summarise(cpi)
    except CaptureError as error:
        return None, [], [captures.unprocessable(reason=str(error)), *warnings]
    tracks = [
        Mover(point.id, point.range_m, point.velocity_mps, point.azimuth_deg)
        for point in tracker.update(batch.time_s, movers(cpi), resolution(cpi))
        # A track that has just been confirmed also gives its earlier points.
        if point.time_s == batch.time_s
    ]
    return result, tracks, [*warnings, *result.warnings]
