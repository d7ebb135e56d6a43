"""Errors that are the user's to fix, and are shown without a traceback, with helpers for wording them."""

import errno
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

Named = str | Path  # what a message is about
About = dict[str, list[str]]  # by a warning's text, the names of the subjects whom it concerns; none for the study's


class StudyError(ValueError):
    """One or more problems, each naming a file, the cause and the remedy."""

    def __init__(self, *problems: str) -> None:
        self.problems = list(dict.fromkeys(problems))  # each once, in order
        if len(self.problems) == 1:
            message = self.problems[0]
        else:
            bullets = "".join(f"\n  - {problem}" for problem in self.problems)
            message = f"{len(self.problems)} problems:{bullets}"
        super().__init__(message)


class DamagedFile(StudyError):
    """A file that shrinkparc wrote no longer holds what was written."""

    def __init__(self, path: Named, cause: str | Exception) -> None:
        self.path = str(path)
        super().__init__(
            f"{path} is damaged ({cause}). If it belongs to this study, `shrinkparc run` rebuilds it; "
            "if it is a copy, copy it again."
        )


class Findings:
    """Collects problems and warnings, so that a user hears of all of them at once."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self.about: About = {}
        self.notes: list[str] = []  # choices that were made for the user
        self._files_by_remark: dict[str, list[tuple[Named, str]]] = {}  # each a path and its subject

    @contextmanager
    def collect(self, about: str = "") -> Iterator[None]:
        """Keep the problems of a `StudyError` in this block, which may be ``about`` a subject, and carry on."""
        try:
            yield
        except StudyError as error:
            self.problems += error.problems
            for problem in error.problems if about else ():
                self.about.setdefault(problem, []).append(about)

    def warn(self, *messages: str, about: str | Sequence[str] = ()) -> None:
        """Add warnings, each once. ``about`` names the subject or subjects whom they concern, if not the study."""
        subjects = [about] if isinstance(about, str) else about
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
            if subjects:
                self.about[message] = list(dict.fromkeys([*self.about.get(message, []), *subjects]))

    def adopt(self, warnings: Iterable[str], about: About) -> None:
        """Add warnings that were gathered elsewhere, with their subjects."""
        for message in warnings:
            self.warn(message, about=about.get(message, []))

    def like(self, path: Named, remark: str, about: str) -> None:
        """Gather a remark on a subject's file that may hold for many. `warn_of_remarks` makes one warning of it."""
        self._files_by_remark.setdefault(remark, []).append((path, about))

    def warn_of_remarks(self, n_subjects: int = 0) -> None:
        """Turn each remark that `like` has gathered into one warning, which names its subjects and its first file."""
        for remark, files in self._files_by_remark.items():
            paths, subjects = zip(*files)
            others = f" (like {len(paths) - 1} more)" if len(paths) > 1 else ""
            names = dict.fromkeys(subjects)
            whom = "Every subject: " if len(names) == n_subjects else f"Subjects {first_few(names)}: "
            self.warn(f"{whom if len(names) > 1 else ''}{paths[0]}{others} {remark}", about=subjects)
        self._files_by_remark.clear()

    def raise_problems(self) -> None:
        """Raise one `StudyError` with all the problems so far, if there are any."""
        if self.problems:
            raise StudyError(*self.problems)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return ' Did you mean …?' for the nearest known word, or nothing."""
    by_lower_case = {name.lower(): name for name in known}
    matches = get_close_matches(str(word).lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[matches[0]]}'?" if matches else ""


def first_few(names: Iterable[Named | float], most: int = 8) -> str:
    """List the first few names, and count the rest: 'a, b and 3 more'."""
    texts = [str(name) for name in names]
    listed = ", ".join(texts[:most])
    return f"{listed} and {len(texts) - most} more" if len(texts) > most else listed


def listed(items: Iterable[str | int]) -> str:
    """Join items as "a, b and c"."""
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def counted(count: int, noun: str) -> str:
    """Put a number before a noun with a regular plural: '1 run', '2 runs'."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def explain(error: BaseException, output: Path | None = None) -> str:
    """Word any exception for the user, with a remedy. ``output`` is the folder to name if the disk is full."""
    if isinstance(error, StudyError):
        return str(error)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return disk_full(output or Path.cwd(), error.strerror)
    if isinstance(error, MemoryError):
        return "it ran out of memory. Run fewer jobs at once, or lower compute.matrix_mem_mb."
    if isinstance(error, OSError):
        return f"{error}. Check that the path exists and that you may use it."
    return f"{type(error).__name__}: {error}. This is a fault in shrinkparc; please report it with the job's log."


def disk_full(output: Path, cause: str | None) -> str:
    """Say that there is no room left for the ``output`` folder, and what to do."""
    return f"The disk or quota of {output} is full ({cause}). Free some space and run again: finished steps are kept."
