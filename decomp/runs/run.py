"""Save a job's result in a folder, and open it again."""

import json
import zlib
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from decomp.errors import InputError
from decomp.files.write import csv_chunks
from decomp.jobs.results import RuleResult, SddpResult
from decomp.rules.table import HEADER, coefficient_rows
from decomp.runs.archive import check_format, pack, unpack
from decomp.runs.folder import current, publish
from decomp.runs.policy import StoredPolicy
from decomp.runs.summary import summarise, summary_bytes

T = TypeVar("T")

SUMMARY, COEFFICIENTS, POLICY, RESULTS = (
    "summary.json",
    "coefficients.csv",
    "policy.npz",
    "results.npz",
)
METHODS = {"ph": RuleResult, "extensive": RuleResult, "sddp": SddpResult}


def save_run(folder: Path, result: RuleResult | SddpResult, method: str | None = None) -> None:
    """Into a claimed folder."""
    files = {}
    if isinstance(result, RuleResult):
        rules = {lam: policy.rule for lam, policy in result.policies.items()}
        files[COEFFICIENTS] = b"".join(csv_chunks(HEADER, coefficient_rows(rules)))
        files[RESULTS] = pack(replace(result, policies={}))
    else:
        files[RESULTS] = pack(replace(result, policy=None))
    if stored := StoredPolicy.of(result):
        files[POLICY] = pack(stored)
    checksums = {name: zlib.crc32(content) for name, content in files.items()}
    method = method or ("ph" if isinstance(result, RuleResult) else "sddp")
    files[SUMMARY] = summary_bytes(method, summarise(result) | {"crc32": checksums})
    publish(folder, files, outdated=(COEFFICIENTS, POLICY))


class Run:
    """A saved run. Each file is checked against the summary when it is read."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not current(folder, SUMMARY).is_file():
            unfinished = (folder / "checkpoint.npz").is_file()
            hint = "; it has not finished, so go on with --resume" if unfinished else ""
            raise InputError(
                f"{folder}: is not the folder of a run, since it has no {SUMMARY}{hint}"
            )
        try:
            summary = json.loads(self._bytes(SUMMARY))
            check_format(summary["format"], folder / SUMMARY)
            self.method = str(summary["method"])
            self._checksums = dict(summary["crc32"]) if self.method in METHODS else {}
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"{folder / SUMMARY}: is truncated or damaged ({error})") from None
        if self.method not in METHODS:
            raise InputError(f"{folder}: holds the output of {self.method!r}, not a trained policy")

    def result(self) -> RuleResult | SddpResult:
        """The figures, without the policies."""
        return self._unpack(RESULTS, METHODS[self.method])

    def policy(self) -> StoredPolicy:
        if POLICY not in self._checksums:
            raise InputError(f"{self.folder}: has no policy, since training found no feasible rule")
        return self._unpack(POLICY, StoredPolicy)

    def coefficient_table(self) -> Path:
        if COEFFICIENTS not in self._checksums:
            raise InputError(f"{self.folder}: is a run of {self.method}, which has no coefficients")
        self._checked(COEFFICIENTS)
        return current(self.folder, COEFFICIENTS)

    def _unpack(self, name: str, kind: type[T]) -> T:
        return unpack(self._checked(name), kind, self.folder / name)

    def _checked(self, name: str) -> bytes:
        data = self._bytes(name)
        if zlib.crc32(data) != self._checksums.get(name):
            raise InputError(
                f"{self.folder / name}: is truncated, damaged or from another run than {SUMMARY}"
            )
        return data

    def _bytes(self, name: str) -> bytes:
        try:
            return current(self.folder, name).read_bytes()
        except OSError as error:
            raise InputError(f"{self.folder / name}: cannot be read: {error.strerror}") from None
