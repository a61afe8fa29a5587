"""Finding the newest saved state that is whole, and checking that the case is still the same."""

import contextlib
import functools
import shlex
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import tomli_w

from nlmpi.case.coupling import is_coupled
from nlmpi.case.overrides import parse_setting
from nlmpi.case.read_flux import SCALAR_DEFAULT
from nlmpi.case.saved import RESOLVED_HEADER, digests_text
from nlmpi.case.spec import Case
from nlmpi.errors import CaseError, option, speaks_python
from nlmpi.loading import build_case, read_source
from nlmpi.output.checksums import Layer
from nlmpi.output.folder import Folder
from nlmpi.output.snapshots import IS_PARTIAL, DamagedError, Header, read_header, read_state
from nlmpi.parallel.team import Team
from nlmpi.planning.buffers import other_than
from nlmpi.readers.inputs import digest_of
from nlmpi.recording.changes import Changes
from nlmpi.recording.upgrade import upgraded
from nlmpi.runtime.state import RunState


def with_digests(team: Team, case: Case) -> Case:
    """Collective: the case with the digest of every input file, also in its text. Only the root reads them."""
    digests = team.share(lambda: {path: digest or digest_of(path) for path, digest in case.inputs.items()})
    return replace(case, inputs=dict(digests), toml=case.toml + digests_text(digests))


def with_saved_default_flux(team: Team, case: Case, folder: Folder) -> Case:
    """Collective: the case with the default flux that its saved run began with.

    Earlier releases took Godunov's for a term of radius 0 too, and such a run goes on with it.
    """
    scheme = case.scheme
    has_general_flux = any(density.flux for density in case.densities)
    if scheme.flux_given or scheme.flux == SCALAR_DEFAULT or is_coupled(case.densities) or has_general_flux:
        return case

    def saved_flux() -> object:
        with contextlib.suppress(CaseError, KeyError, TypeError):
            return read_source(folder.case).tables["scheme"]["flux"]
        return None

    if team.share(saved_flux) != SCALAR_DEFAULT:
        return case
    resolved = case.resolved | {"scheme": case.resolved["scheme"] | {"flux": SCALAR_DEFAULT}}
    toml = RESOLVED_HEADER + tomli_w.dumps(resolved)
    return replace(case, scheme=replace(scheme, flux=SCALAR_DEFAULT), resolved=resolved, toml=toml)


class Saved:
    """The saved states of a folder. Nothing in the folder changes until `set_aside_damaged`."""

    def __init__(self, folder: Folder, case: Case, warn: Callable[[str], None]) -> None:
        self.folder = folder
        self.case = case
        self.warn = warn
        self.damaged: list[Path] = []

    def newest(self) -> tuple[Path, Header] | None:
        """On one rank: the newest state with a sound header. Refuses a case that has changed."""
        found = []
        for paths in self.folder.snapshots(), self.folder.checkpoints():
            for path in (path for path in reversed(paths) if path not in self.damaged):
                try:
                    found.append((path, read_header(path)))
                    break
                except DamagedError as error:
                    self._pass_over(path, error)
        whole = [(path, header) for path, header in found if not header.progress.get(IS_PARTIAL)]
        if not found:
            return None
        path, header = max(whole or found, key=lambda entry: (entry[1].step, entry[1].time))
        self._check_unchanged(header.case)
        if not whole:
            if header.step:
                self.warn("there is no sound checkpoint, and snapshots lack the history of a delay; starting at t = 0")
            return None
        if self.case.time.end < header.time:
            raise CaseError(f"time.end: the saved run is already at t = {header.time:g}, past {self.case.time.end:g}")
        return path, header

    def _check_unchanged(self, saved_text: str) -> None:
        changes = Changes(saved_text, self.case)
        if change := changes.changed_file():
            raise CaseError(
                f"{change}; put the earlier file back to resume, or start afresh with {option('--overwrite')}"
            )
        if change := changes.changed_key():
            advice = ""
            if self._saved_case_is_intact(saved_text):
                settings = [word for setting in changes.free_settings() for word in ("--set", setting)]
                words = ["nlmpi", str(self.folder.case), "--resume", "-o", str(self.folder.path), *settings]
                overrides, folder = dict(map(parse_setting, changes.free_settings())), str(self.folder.path)
                call = f"nlmpi.run(nlmpi.load({str(self.folder.case)!r}, {overrides}), {folder!r}, resume=True)"
                advice = f"; to continue with the saved case, run: {call if speaks_python() else shlex.join(words)}"
            raise CaseError(f"{change}; {option('--resume')} can change only time, output and solver{advice}")

    def _saved_case_is_intact(self, saved_text: str) -> bool:
        """Whether the folder's case.toml would resume. It may have been edited, or its input files."""
        try:
            case = build_case(read_source(self.folder.case), {})
            changes = Changes(saved_text, with_digests(Team.alone(), case))
            return not (changes.changed_file() or changes.changed_key())
        except CaseError:
            return False

    def restore(self, state: RunState) -> None:
        """Collective: read the newest whole state, if there is one."""
        tile = state.tile
        # The initial densities must survive in case every saved state is damaged, so read into another buffer.
        initial, spare = tile.current, other_than(tile.current)
        layers: dict[str, Layer] = {name: patch.__getitem__ for name, patch in state.datasets(spare).items()}
        while newest := tile.team.share(self.newest):
            path, header = newest
            try:
                read_state(tile.team, path, header, tile.grid, tile.box, layers)
            except DamagedError as error:
                self._pass_over(path, error)
                for layer in layers.values():
                    layer(tile.box)[...] = 0
                continue
            tile.buffers[initial][tile.box] = tile.buffers[spare][tile.box]
            tile.buffers[spare][tile.box] = 0
            state.restored = tile.team.share(functools.partial(upgraded, header.progress, self.case, self.folder))
            return

    def _pass_over(self, path: Path, error: DamagedError) -> None:
        self.damaged.append(path)
        self.warn(f"{error}; passing over it")

    def set_aside_damaged(self) -> None:
        """Rename the states that were passed over, so that the run can save sound ones in their place."""
        for path in self.damaged:
            path.replace(path.with_name(path.name + ".damaged"))
