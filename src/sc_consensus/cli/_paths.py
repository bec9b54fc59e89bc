"""What the command may write over, decided before anything is read."""

import os
from pathlib import Path

from .._io.store.atomic import check_replaceable, place
from ._consolidated import enclosing_groups
from ._stores import CELL_RANGER, input_kind, kind_of, needed_by, zarr_format


def check_object_path(target: Path, source: Path, reference: Path | None) -> None:
    """Check that an object can be saved as `target`, which may be its `source`."""
    _check_not_cell_ranger(target)
    for role, read in (("input", source), ("reference", reference)):
        if read:
            _check_apart(target, read, role, may_be_it=is_same(read, source))
    if has_content(target) and not kind_of(target):
        raise FileExistsError(
            f"{target} is an existing {'folder' if target.is_dir() else 'file'} from which no "
            "AnnData or MuData can be read, and will not be replaced. Choose another name."
        )
    _check_surroundings(target, in_place=is_same(target, source))
    check_replaceable(target, folder=True)


def check_new_object_path(target: Path, source: Path, *, keeps_modalities: bool) -> None:
    """Check that a new object that holds only part of its `source` can be saved as `target`."""
    suffix = ".h5mu" if keeps_modalities and kind_of(source) == "MuData" else ".h5ad"
    if target.suffix.lower() not in (suffix, ".zarr"):
        raise ValueError(f"{target} must end in {suffix} or .zarr.")
    _check_apart(target, source, "input", may_be_it=False)
    check_object_path(target, source, None)


def check_file_path(
    target: Path, suffixes: tuple[str, ...], others: dict[str, Path | None]
) -> None:
    """Check that a table or a figure can be saved as `target`, away from the run's `others`."""
    if target.suffix.lower() not in suffixes:
        raise ValueError(f"{target} must end in {', '.join(suffixes[:-1])} or {suffixes[-1]}.")
    for role, other in others.items():
        if other:
            _check_apart(target, other, role, may_be_it=False)
    if kind_of(target):
        raise FileExistsError(f"{target} holds an AnnData or MuData. Choose another name.")
    _check_not_cell_ranger(target)
    _check_surroundings(target)
    check_replaceable(target)


def has_content(path: Path) -> bool:
    """Return whether there is anything to lose: `mktemp` and some pipelines leave empty outputs."""
    return any(path.iterdir()) if path.is_dir() else path.is_file() and path.stat().st_size > 0


def is_same(a: Path, b: Path) -> bool:
    """Return whether two names lead to one file or folder."""
    return a.exists() and b.exists() and a.samefile(b)


def _check_not_cell_ranger(target: Path) -> None:
    if input_kind(target) == CELL_RANGER:
        raise FileExistsError(
            f"{target} is a count matrix, which is never written to. Choose another name."
        )


def _check_apart(target: Path, other: Path, role: str, *, may_be_it: bool) -> None:
    if _holds(target, other):
        problem = f"contains the {role}, {other}, and will not be replaced"
    elif _holds(other, target):
        problem = f"lies inside the {role}, {other}"
    elif is_same(target, other):
        if may_be_it or (target.is_symlink() and place(target) != place(other)):
            return
        problem = f"is the {role}, and will not be replaced"
    elif any(is_same(target, link) or _holds(target, link) for link in needed_by(other)):
        problem = f"holds data that the {role} links to, and will not be replaced"
    else:
        return
    raise ValueError(f"{target} {problem}. Choose another name.")


def _holds(folder: Path, path: Path) -> bool:
    """Return whether `folder` is above `path`, as that is written or where its links lead."""
    spellings = (_as_written(path), place(path), Path(os.path.realpath(path)))
    return any(is_same(folder, above) for spelling in spellings for above in spelling.parents)


def _check_surroundings(target: Path, *, in_place: bool = False) -> None:
    """Refuse to write among another object's elements, or through a link into another's store."""
    for above in _as_written(target).parents:
        if above.is_symlink() and zarr_format(above):
            raise ValueError(
                f"{target} lies in {above}, a link to a store, so writing it would change the "
                "original store. Choose a name outside it or, to change the original, give the "
                f"real path {place(target)}."
            )
    if in_place:  # a modality may gain a result, but not become another object
        return
    for group in enclosing_groups(target):
        if kind := kind_of(group):
            raise ValueError(f"{target} lies inside the {kind} {group}. Choose another name.")


def _as_written(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))
