"""A notice, the catalogue and its page in the manual."""

import copy
import pickle
import re
from pathlib import Path

import click
import pytest

from usrp_isac import notices
from usrp_isac.cli import main
from usrp_isac.notices import captures, experiments, with_codes
from usrp_isac.notices.table import with_current_table

PAGE = Path(__file__).parents[2] / "docs" / "warnings.md"


def test_the_manuals_table_is_current():
    page = PAGE.read_text(encoding="utf-8")
    assert page == with_current_table(page), "run python -m usrp_isac.notices.table " + str(PAGE)


def test_every_code_has_a_subject_and_a_meaning_and_can_be_stored():
    for code, entry in notices.CATALOGUE.items():
        assert re.fullmatch(r"uncoded|[a-z]+\.[a-z0-9_]+", code)
        assert entry.meaning.endswith("."), code
        assert with_codes(["a sentence"], [code])[0].level == entry.level


def test_advice_names_only_flags_that_exist():
    def flags(command):
        for parameter in command.params:
            yield from (*parameter.opts, *parameter.secondary_opts)
        for each in command.commands.values() if isinstance(command, click.Group) else ():
            yield from flags(each)

    sources = [path.read_text("utf-8") for path in Path(notices.__file__).parent.glob("*.py")]
    advised = set(re.findall(r"(?<![-\w])--[a-z][-a-z]*", "".join(sources)))
    assert "--target-range" in advised
    assert advised <= set(flags(main))


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_a_copy_keeps_code_level_and_values(copied):
    notice = copied(captures.interrupted(used=3, frames=8).about("the background"))
    assert notice == "the background: the recording was interrupted; 3 of 8 frames are used"
    assert (notice.code, notice.level) == ("capture.interrupted", "handled")
    assert notice.values == {"used": 3, "frames": 8}


@pytest.mark.parametrize(
    "codes", [None, "ab", ["capture.interrupted"], [1, 2], ["capture.interrupted", "\x1b[2J"]]
)
def test_codes_that_do_not_fit_their_sentences_leave_uncoded_doubts(codes):
    found = with_codes(["one", "two"], codes)
    assert [(each.code, each.level) for each in found] == [("uncoded", "doubt")] * 2


def test_a_code_of_a_later_release_is_kept_and_is_a_doubt():
    (notice,) = with_codes(["one"], ["future.kind"])
    assert (notice.code, notice.level) == ("future.kind", "doubt")


@pytest.mark.parametrize(
    ("frames_per_burst", "ending"),
    [(None, "set frames_per_burst"), (4, "lower frames_per_burst"), (1, "`usrp-isac doctor`")],
)
def test_advice_on_faults_fits_the_bursts_in_force(frames_per_burst, ending):
    notice = captures.stream_faults(
        faults={"overflow": 1}, used=7, frames=8, frames_per_burst=frames_per_burst
    )
    assert notice.endswith(ending)


@pytest.mark.parametrize(("link_snr_db", "advice"), [(20, "not be above it"), (8, "from 8")])
def test_advice_on_a_lost_payload_fits_the_link_snr_in_force(link_snr_db, advice):
    assert experiments.blocks_lost(share=0.5, snr_db=10, link_snr_db=link_snr_db).endswith(advice)


def test_the_manuals_example_runs(cli, capsys):
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1], {})
    assert int(capsys.readouterr().out) > 0
