"""Processing a campaign: find what is missing, have workers do it, and keep the table true."""

import json
import os
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from usrp_isac.batch import cluster, local, store
from usrp_isac.batch.fingerprint import Fingerprint
from usrp_isac.batch.job import Job, Outcome, explain
from usrp_isac.batch.summary import Campaign, Entry, write_table
from usrp_isac.capture.metadata import META_FILE, capture_folder
from usrp_isac.capture.reader import open_capture
from usrp_isac.errors import CaptureError, require
from usrp_isac.processor.api import stored_settings
from usrp_isac.processor.stream import FrameStream
from usrp_isac.settings import Settings
from usrp_isac.support.files import PathLike
from usrp_isac.support.progress import Progress, silent

_TABLE_INTERVAL_S = 1


def process_campaign(
    captures: Iterable[PathLike],
    output: PathLike,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    plots: bool = True,
    mat: bool = False,
    background: PathLike | None = None,
    defaults: bool = True,
    progress: Progress = silent,
    **options: Any,
) -> Campaign:
    """Give each capture a current report under `output`, and list them all in one CSV table.

    A capture that fails is listed with its error. What is wrong for all of them, such as an option
    or the cluster, raises `IsacError`.

    Args:
        captures: The captures' folders. One that is given twice is processed once.
        output: The folder for the table and the reports.
        scheduler: A Dask scheduler's address, in place of this host's cores.
        workers: How many processes to use on this host; by default, one for each core.
        plots: Draw each report's figures.
        mat: Add `profiles.mat` to each report.
        background: A capture of the empty site, to subtract from each.
        defaults: Whether a capture's own `processing` section gives the options not given here.
        progress: Told of the captures done.
        options: The other options of `process_capture`.
    """
    output, settings = Path(output), Settings.of(options)
    require(workers is None or workers > 0, f"--workers is {workers}; use 1 or more")
    require(
        workers is None or scheduler is None,
        "--workers counts local processes, and a cluster has its own; drop it or --scheduler",
    )
    given = _distinct(captures, output)
    empty = None
    if background is not None:
        # This refuses a background that has no whole frame.
        FrameStream.of(open_capture(background))
        empty = Fingerprint.of(_home(background))

    entries: list[Entry] = []
    jobs: dict[int, Job] = {}
    for home, folder in store.assign_folders(list(given), output).items():
        entry = Entry(given[home], folder)
        try:
            capture = open_capture(entry.capture)
            own = stored_settings(capture).overridden(options) if defaults else settings
            site = empty or (Fingerprint.of(_home(own.background)) if own.background else None)
            job = Job(Fingerprint.of(home), site, own, plots, mat)
            if store.is_current(folder, job):
                entry = replace(entry, result=_result(folder), reused=True)
            else:
                jobs[len(entries)] = job
        except Exception as error:
            entry = replace(entry, error=explain(error))
        entries.append(entry)

    def publish() -> Campaign:
        campaign = Campaign(tuple(entries), settings.filters, output / store.TABLE_FILE)
        write_table(campaign)
        return campaign

    with ExitStack() as stack:
        run = partial(local.run_locally, workers=workers)
        if scheduler is not None:
            client = stack.enter_context(cluster.connect(scheduler))
            run = partial(cluster.run_on_cluster, client=client, address=scheduler)
        publish()
        stack.callback(publish)
        for entry in entries:
            if not entry.reused:
                store.set_aside(entry.folder)

        rows, published = list(jobs), time.monotonic()
        outcomes = stack.enter_context(closing(run(list(jobs.values()))))
        if jobs:
            progress("captures", 0, len(jobs))
        for done, (index, outcome) in enumerate(outcomes, 1):
            row = rows[index]
            entries[row] = _settle(entries[row], jobs[row], outcome)
            if time.monotonic() - published > _TABLE_INTERVAL_S:
                publish()
                published = time.monotonic()
            progress("captures", done, len(jobs))
    return Campaign(tuple(entries), settings.filters, output / store.TABLE_FILE)


def _distinct(captures: Iterable[PathLike], output: Path) -> dict[Path, Path]:
    """Return each capture's path as first given, by its real folder."""
    require(
        not (output / META_FILE).exists(), f"{output}: is a capture; give -o a folder of its own"
    )
    require(output.is_dir() or not output.exists(), f"{output}: is a file; give -o a folder")
    given: dict[Path, Path] = {}
    for capture in captures:
        given.setdefault(_home(capture), Path(capture))
    # On a second run, `batch * -o out` is given its own output.
    given.pop(_home(output), None)
    require(bool(given), "no capture is given; name at least one, apart from the output folder")
    return given


def _home(capture: PathLike) -> Path:
    """Return a capture's folder as a path that holds in any working directory."""
    return Path(os.path.realpath(capture_folder(capture)))


def _settle(entry: Entry, job: Job, outcome: Outcome) -> Entry:
    if outcome.error is not None:
        return replace(entry, error=outcome.error)
    try:
        job.require_unchanged(times=True)
    except (CaptureError, OSError) as error:
        return replace(entry, error=explain(error))
    store.save(entry.folder, job, outcome.files)
    return replace(entry, result=_result(entry.folder))


def _result(folder: Path) -> dict[str, Any]:
    return dict(json.loads((folder / store.RESULT_FILE).read_bytes()))
