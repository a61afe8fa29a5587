"""The folder of a sweep or a search: when it may be resumed, and what may be replaced in it."""

import contextlib
import functools
import json
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from nlmpi.case.saved import take_digests
from nlmpi.case.text import parse_toml
from nlmpi.errors import CaseError
from nlmpi.output.atomic import write_text, writing
from nlmpi.output.folder import STUDY, Folder, is_foreign
from nlmpi.readers.inputs import digest_of

# In each run's folder: the values that it was started with.
VALUES = "values.json"
TABLES = "sweep.csv", "trials.csv", "best.json", "best.toml"
DRAWN = [f"{name}.{kind}" for name in ("sweep", "trials") for kind in ("png", "pdf", "svg")] + ["report.html"]


class StudyFolder:
    """Guards a study's folder, on the root rank. `inputs` are the files that it reads, and must never replace."""

    def __init__(self, path: Path, inputs: Collection[Path]) -> None:
        self.path = path
        self._inputs = {one.resolve() for one in inputs}
        self._lock = Folder(path)

    def open(self, definition: Mapping[str, Any], resume: bool, overwrite: bool) -> None:
        """Lock it, and clear what is out of date. All refusals come before anything is removed."""
        definition = json.loads(json.dumps(definition))
        self._lock.claim(create=False)
        runs = [path.parent for path in sorted(self.path.glob(f"runs/*/{VALUES}"))]
        if not (self.path / STUDY).exists():
            self._check_is_free()
        elif resume:
            self._check_same(definition, runs)
        elif not overwrite:
            raise CaseError(
                f"{self.path} already holds a study; add --resume or --overwrite, or choose another with -o"
            )
        results = [self.path / name for name in TABLES]
        results += [path for name in DRAWN if not is_foreign(path := self.path / name)]
        self._check_holds_no_input(results)
        for run in [] if resume else runs:
            with self._claimed(run):
                pass
        self._lock.claim(create=True)
        for run in [] if resume else runs:
            self.clear(run)
        # The tables are written anew from the runs, also by a study that is resumed.
        with writing(self.path):
            for path in results:
                path.unlink(missing_ok=True)
        write_text(self.path / STUDY, json.dumps(definition, indent=2))

    def release(self) -> None:
        self._lock.release()

    def clear(self, run: Path) -> None:
        """Remove the results of one run."""
        with self._claimed(run) as folder, writing(run):
            (run / VALUES).unlink(missing_ok=True)
            folder.remove_results(self._inputs)

    @contextlib.contextmanager
    def _claimed(self, run: Path) -> Iterator[Folder]:
        """Hold a run's lock. Refuses one that another job is writing, or that holds an input."""
        folder = Folder(run)
        try:
            folder.claim(create=False)
            folder.check_usable(may_hold_results=True)
            folder.check_holds_no_input(self._inputs)
            self._check_holds_no_input([folder.case])
            yield folder
        finally:
            folder.release()

    def _check_holds_no_input(self, replaced: list[Path]) -> None:
        for path in replaced:
            if path.parent.resolve() / path.name in self._inputs:
                raise CaseError(
                    f"this study would replace {path}, which is one of its inputs; copy that file elsewhere and name "
                    "the copy, or choose another folder with -o"
                )

    def _check_is_free(self) -> None:
        for path in (self.path / name for name in ("runs", "claims", "summary.json", *TABLES)):
            if path.exists():
                raise CaseError(f"{path} is not from a sweep or a search; move it, or choose another folder with -o")

    def _check_same(self, definition: Mapping[str, Any], runs: list[Path]) -> None:
        saved = read_definition(self.path)
        if changed := [key for key in definition if saved.get(key) != definition[key]]:
            raise CaseError(f"the {changed[0]} is not that of the study in {self.path}; start afresh with --overwrite")
        present_digest = functools.cache(digest_of)
        for run in runs:
            for path, digest in _saved_digests(Folder(run)).items():
                # A file that is gone may have moved with the project, and the definition has the digests of those.
                if path.is_file() and present_digest(path) != digest:
                    raise CaseError(
                        f"{path} has changed since {run} read it; put the earlier file back to resume, or start "
                        "afresh with --overwrite"
                    )


def read_definition(study: Path) -> dict[str, Any]:
    """What a study has saved of itself."""
    saved = read_json(study / STUDY)
    if not isinstance(saved, dict) or not isinstance(saved.get("title"), str):
        raise CaseError(f"{study / STUDY} is damaged; run the study again with --overwrite")
    return saved


def add_to_definition(study: Path, entries: Mapping[str, Any]) -> None:
    """Save what only a report reads. A resumed study does not compare these entries, and drops them."""
    write_text(study / STUDY, json.dumps(read_definition(study) | dict(entries), indent=2))


def read_json(path: Path) -> Any:
    """A JSON file, or None if it is missing or half written."""
    with contextlib.suppress(OSError, ValueError, RecursionError):
        return json.loads(path.read_text(encoding="utf-8"))
    return None


def _saved_digests(run: Folder) -> dict[Path, str]:
    with contextlib.suppress(OSError, ValueError, CaseError):
        return take_digests(parse_toml(run.case.read_text(encoding="utf-8"), str(run.case)))
    return {}
