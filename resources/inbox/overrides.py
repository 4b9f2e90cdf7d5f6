"""The home's `overrides` folder. It is read by each bidding run, and the record keeps what was used."""

from resources.home import Home
from resources.inbox.ingestion import inbox_files
from windbid.errors import InputError
from windbid.markets.overrides import read_overrides
from windbid.readers.parsing.archives import load_file
from windbid.steps.overrides import Overrides


def load_overrides(home: Home) -> Overrides:
    files, faults = {}, []
    for name, path in inbox_files(home.overrides).items():
        label = f"overrides/{name}"
        try:
            if path.suffix.lower() != ".toml":
                raise InputError(label, "an override's name must end in .toml")
            files[label] = read_overrides(load_file(path, label), label)
        except InputError as error:
            faults.append(str(error))
    return Overrides(files, faults)
