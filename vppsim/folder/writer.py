"""Writes a run folder day by day, so that a run killed at any moment can go on."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sim.basics.errors import InputError, RunError
from vppsim.folder import CHECKPOINT, FORMAT, INPUTS, PARTIAL, RUN_FILES, SCENARIO, SUMMARY
from vppsim.folder.disk import move, open_to_append, read_json, remove, write_json, write_whole
from vppsim.folder.provenance import is_stored_as, refuse_other_version, write_scenario
from vppsim.scenario import Scenario


class FolderWriter:
    """Use it while holding the folder's lock."""

    def __init__(self, folder: Path, provenance: Mapping[str, Any]) -> None:
        self.folder, self._provenance = folder, {"format": FORMAT, **provenance}
        self._digests = {name: hashlib.sha256() for name in PARTIAL}

    def claim(self, scenario: Scenario, resume: bool, overwrite: bool) -> None:
        folder = self.folder
        if resume or not overwrite:
            refuse_other_version(folder)
        if resume and (folder / INPUTS).exists():
            self._refuse_changes(read_json(folder / INPUTS), scenario)
        elif not overwrite and any((folder / name).exists() for name in RUN_FILES):
            state = "finished" if (folder / SUMMARY).exists() else "unfinished"
            go_on = "--resume to go on, " if state == "unfinished" and not resume else ""
            raise InputError(
                f"{folder} holds {state} results. Use {go_on}--overwrite to replace them, or another --out."
            )
        else:
            for name in RUN_FILES:
                remove(folder / name)
            write_json(folder / INPUTS, self._provenance)
        if not (folder / SCENARIO).exists():
            write_scenario(scenario, folder / SCENARIO)

    def _refuse_changes(self, stored: Mapping[str, Any], scenario: Scenario) -> None:
        now = self._provenance
        files, stored_files = now["files"], stored.get("files", {})
        changed = [file for file in files | stored_files if files.get(file) != stored_files.get(file)]
        labels = {"scenario": "the scenario's settings", "controller": "the controller"}
        # Another version hashed other keys, so its stored file is compared instead.
        if now["vppsim"] != stored.get("vppsim") and is_stored_as(scenario, self.folder / SCENARIO):
            del labels["scenario"]
        changed += [label for key, label in labels.items() if now[key] != stored.get(key)]
        if changed:
            raise InputError(
                f"Cannot resume {self.folder}, because its inputs have changed: {', '.join(changed[:5])}. "
                "Put them back, or start again with --overwrite."
            )

    def rewind(self) -> dict[str, Any] | None:
        """Cuts the partial files back to the last checkpoint and returns it. Without one, empties them."""
        for final, partial in PARTIAL.items():
            if (self.folder / final).exists():
                move(self.folder / final, self.folder / partial)
            open_to_append(self.folder / partial).close()
        try:
            checkpoint = read_json(self.folder / CHECKPOINT)
            sizes = {name: checkpoint["files"][name]["bytes"] for name in PARTIAL}
            digests = {
                name: hashlib.sha256(self._partial(name).read_bytes()[: sizes[name]]) for name in PARTIAL
            }
            intact = all(digests[name].hexdigest() == checkpoint["files"][name]["sha256"] for name in PARTIAL)
        except (InputError, KeyError, TypeError):
            intact = False
        for name in PARTIAL:
            with open_to_append(self._partial(name)) as file:
                file.truncate(sizes[name] if intact else 0)
        if not intact:
            return None
        self._digests = digests
        return checkpoint

    def _partial(self, name: str) -> Path:
        return self.folder / PARTIAL[name]

    def append(self, name: str, text: str) -> None:
        with open_to_append(self._partial(name)) as file:
            file.write(data := text.encode())
        self._digests[name].update(data)

    def checkpoint(self, state: Mapping[str, Any]) -> None:
        files = {
            name: {"bytes": self._partial(name).stat().st_size, "sha256": digest.hexdigest()}
            for name, digest in self._digests.items()
        }
        try:
            # A power cut may take the partial files' ends too, and `rewind` copes with both.
            write_whole(self.folder / CHECKPOINT, json.dumps({"files": files, **state}), durable=False)
        except (TypeError, ValueError) as error:
            raise RunError(f"The controller's checkpoint() must return what JSON can hold. {error}") from None

    def finish(self, summary: Mapping[str, Any]) -> None:
        for name in PARTIAL:
            with open_to_append(self._partial(name)) as file:
                os.fsync(file.fileno())
            move(self._partial(name), self.folder / name)
        write_json(self.folder / SUMMARY, summary)
        remove(self.folder / CHECKPOINT)
