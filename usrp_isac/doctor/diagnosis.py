"""Running every check. To add one, write a function from `Setup` to findings, and list it here."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from usrp_isac.config import Config
from usrp_isac.doctor.budget import report_link_budget
from usrp_isac.doctor.device import check_radio
from usrp_isac.doctor.findings import Check, Finding, Setup
from usrp_isac.doctor.host import check_disk, check_kernel, check_network, check_processor
from usrp_isac.support.files import PathLike

FORMAT = "usrp-isac.doctor/1"
CHECKS: tuple[Check, ...] = (
    check_radio,
    check_network,
    check_processor,
    check_disk,
    check_kernel,
    report_link_budget,
)


@dataclass(frozen=True)
class Diagnosis:
    """What the checks found."""

    findings: tuple[Finding, ...]

    @property
    def ok(self) -> bool:
        """Whether a measurement can run."""
        return all(finding.status != "failed" for finding in self.findings)

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `doctor --json` prints."""
        checks = [dataclasses.asdict(finding) for finding in self.findings]
        return {"format": FORMAT, "ok": self.ok, "checks": checks}


def diagnose(config: Config, folder: PathLike = ".") -> Diagnosis:
    """Check a set-up whose captures will go to `folder`, without transmitting."""
    setup = Setup(config, Path(folder).absolute())
    return Diagnosis(tuple(finding for check in CHECKS for finding in check(setup)))
