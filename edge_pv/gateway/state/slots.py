"""A site's installed bundles: the active one and the one before, switched by one atomic write."""

import logging
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from edge_pv.bundle.file import Bundle, load_bundle
from edge_pv.errors import InputError
from edge_pv.files import replacing

log = logging.getLogger(__name__)

FORMAT = 1
# Stands for the settings' bundle, or for the starter if they name none.
CONFIGURED = "configured"


class SlotState(BaseModel, frozen=True, defer_build=True):
    format: int = FORMAT
    # The id of the settings' bundle. When they name another, that takes over again.
    configured: str = ""
    active: str = CONFIGURED
    previous: str | None = None
    # The latest install and the latest other order that were carried out.
    install_sequence: int = 0
    command_sequence: int = 0
    # The site's time at which the active bundle went on probation.
    probation_from: int | None = None
    note: str = ""


class Slots:
    def __init__(self, folder: Path, configured: Bundle) -> None:
        self.folder, self._configured = folder, configured
        self._file = folder / "slots.json"
        self.state = self._load()
        named = "" if configured.manifest.site is None else configured.id
        if self.state.configured != named:
            fresh = {"active": CONFIGURED, "previous": None, "probation_from": None, "note": ""}
            self.state = self.state.model_copy(update=fresh | {"configured": named})

    def bundle(self, name: str) -> Bundle:
        """Raises `InputError` if its file has been damaged."""
        return self._configured if name == CONFIGURED else load_bundle(self.folder / f"{name}.epv")

    def install(self, bundle: Bundle, sequence: int, now: int) -> None:
        bundle.save(self.make_folder() / f"{bundle.id}.epv")
        same = bundle.id == self.state.active
        self.update(
            active=bundle.id,
            previous=self.state.previous if same else self.state.active,
            install_sequence=sequence,
            probation_from=now,
            note=f"installed {bundle.id}",
        )

    def roll_back(self, note: str, **changes: Any) -> None:
        """Takes effect even if it cannot be saved, so that a full disk keeps no bad bundle on."""
        active = self.state.previous or CONFIGURED
        previous = None if active == CONFIGURED else CONFIGURED
        changes |= {"active": active, "previous": previous, "probation_from": None, "note": note}
        self.update_anyway(**changes)

    def update_anyway(self, **changes: Any) -> None:
        try:
            self.update(**changes)
        except InputError as error:
            log.error("%s", error)
            self.state = self.state.model_copy(update=changes)

    def update(self, **changes: Any) -> None:
        """Raises `InputError`, and changes nothing, if it cannot be saved."""
        state = self.state.model_copy(update=changes)
        self.make_folder()
        with replacing(self._file) as file:
            file.write(state.model_dump_json(indent=1))
        self.state = state
        for path in self.folder.glob("*.epv"):
            if path.stem not in (state.active, state.previous):
                with suppress(OSError):
                    path.unlink()

    def make_folder(self) -> Path:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{self.folder} cannot be made ({error.strerror}); check state_dir"
            ) from None
        return self.folder

    def _load(self) -> SlotState:
        try:
            state = SlotState.model_validate_json(self._file.read_bytes())
        except FileNotFoundError:
            return SlotState()
        except (OSError, ValidationError):
            log.error("%s is damaged; using the configured bundle until a new push", self._file)
            # Which orders were carried out is lost, so none from before now can be trusted.
            now = time.time_ns() // 1000
            return SlotState(install_sequence=now, command_sequence=now)
        if state.format > FORMAT:
            raise InputError(f"{self._file} is from a later release; upgrade edge-pv")
        return state
