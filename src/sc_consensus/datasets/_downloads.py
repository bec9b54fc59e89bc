"""Files that are downloaded once, checked, and kept in a folder."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._feedback import log
from .._progress import bar_options

_VARIABLE = "SC_CONSENSUS_CACHE"
_TIMEOUT = 30  # seconds without an answer


@dataclass(frozen=True)
class Remote:
    """The `address` of a folder, and the SHA-256 checksum of each file that we take from it."""

    address: str
    checksums: Mapping[str, str]

    def fetch(self, cache_dir: str | os.PathLike[str] | None) -> Path:
        """Return a folder that holds all the files, after downloading those that it lacks."""
        import pooch

        folder = Path(cache_dir or os.environ.get(_VARIABLE) or pooch.os_cache("sc-consensus"))
        folder = folder.expanduser()
        lacking = [name for name in self.checksums if not (folder / name).exists()]
        for name, checksum in self.checksums.items():
            # pooch would replace it, but a file such as `genes.txt` may be the user's own.
            if name not in lacking and pooch.file_hash(str(folder / name)) != checksum:
                raise FileExistsError(
                    f"{folder / name} has the wrong checksum, so it is damaged or is a different "
                    "file with the same name. Remove it so that it is downloaded again, or choose "
                    "another `cache_dir`."
                )
        for name in lacking:
            self._download(name, folder)
        return folder

    def _download(self, name: str, folder: Path) -> None:
        import pooch
        import requests

        address, checksum = f"{self.address}/{name}", f"sha256:{self.checksums[name]}"
        log(f"downloading {address} to {folder}")
        try:
            with _bar(f"Downloading {name}") as bar, _only_warnings(pooch.get_logger()):
                downloader = _with_umask(pooch.HTTPDownloader(progressbar=bar, timeout=_TIMEOUT))
                pooch.retrieve(address, checksum, fname=name, path=folder, downloader=downloader)
        except requests.RequestException as error:
            cause = "there is no connection to the server, or it was lost"
            if isinstance(error, requests.HTTPError) and error.response is not None:
                cause = f"the server answered {error.response.status_code} {error.response.reason}"
            raise ConnectionError(
                f"{name} could not be downloaded: {cause}. Try again, or download "
                f"{', '.join(self.checksums)} from {self.address}/ on another computer, and put "
                f"them in {folder}."
            ) from error
        except ValueError as error:
            raise OSError(
                f"The download of {address} has the wrong checksum, and was not kept. Try again. If "
                "this persists, a proxy may be changing the file or sending a page of its own."
            ) from error
        except OSError as error:
            raise OSError(
                f"{name} could not be saved in {folder}. Choose a folder that you can write to, with "
                f"`cache_dir` or the environment variable {_VARIABLE}."
            ) from error


def _with_umask(downloader: Callable[..., Any]) -> Callable[..., Any]:
    """Let `downloader` create the file. pooch's own is private, which a shared cache must not be."""

    def download(address: str, file: str, cache: Any) -> None:
        Path(file).unlink()
        downloader(address, file, cache)

    return download


@contextmanager
def _bar(label: str) -> Iterator[Any]:
    """Yield a bar of bytes, whose total pooch sets, or False if none is wanted."""
    with bar_options(label) as options:
        if options["disable"]:
            yield False
            return
        with warnings.catch_warnings(action="ignore"):  # a text bar will do without ipywidgets
            from tqdm.auto import tqdm

        with tqdm(total=1, unit="B", unit_scale=True, **options) as bar:
            yield bar


@contextmanager
def _only_warnings(logger: logging.Logger) -> Iterator[None]:
    """Silence pooch's own log lines, since ours follow scanpy's verbosity."""
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)
