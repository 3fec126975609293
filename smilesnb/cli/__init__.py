"""The ``smilesnb`` command: its arguments, its exit status, and which module runs each subcommand.

Those modules are imported only when they are needed, so that ``--help`` answers at once.
"""

import argparse
import atexit
import codecs
import gc
import io
import os
import sys
import unicodedata
from collections.abc import Sequence

import smilesnb as sm
from smilesnb.cli._reading import FILE_ARGUMENT, READING_FLAGS, flag

__all__ = ["main"]

# The options of the reader that `submission` takes.
_SUBMISSION_READING = (
    "cases", "date", "region_column", "where", "cumulative", "dayfirst", "weeks", "dates_mark", "blank",
    "repeats", "timezone",
)  # fmt: skip


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    codecs.register_error("smilesnb.spell", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="smilesnb.spell")
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    if rest and options.command not in ("lab", "fit", "report"):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    is_own_process = arguments is None
    if is_own_process and options.command in ("fit", "report"):
        # Importing and compiling make long-lived objects, so garbage collection only slows this process.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    try:
        _run(options, rest)
    except BrokenPipeError:  # as from `| head`, which has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (sm.DataError, OSError) as error:
        print(f"smilesnb: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Write a character that the output's encoding lacks: σ as "sigma", ₀ as 0, and others by their code."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name = unicodedata.name(character, "").split()  # such as GREEK SMALL LETTER SIGMA
    is_greek_letter = len(name) == 4 and name[0] == "GREEK"
    text = name[-1].lower() if is_greek_letter else unicodedata.normalize("NFKC", character)
    return text.encode("ascii", "backslashreplace").decode(), error.start + 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="smilesnb", description="Change points in epidemic transmission.")
    parser.add_argument("--version", action="version", version=f"smilesnb {sm.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    lab = commands.add_parser(
        "lab",
        help="copy the notebooks to a folder and open them",
        description="Notebooks already in the folder are left as they are.",
        epilog="Other options, such as --no-browser and --port=8889, go to JupyterLab.",
        allow_abbrev=False,
    )
    lab.add_argument("folder", nargs="?", default="smilesnb-notebooks", help="default: %(default)s")
    lab.add_argument("--port", type=int, help="default: the first free one from 8888")

    course = commands.add_parser(
        "course",
        help="write the lessons without solutions, and an assignment for each student",
        description="What you hand out goes in FOLDER/students, and the answer key in FOLDER/teacher. "
        "No file is ever replaced, so you can run it again when the class grows.",
    )
    course.add_argument("folder", metavar="FOLDER", help="it is created if it does not exist")
    course.add_argument("--students", metavar="FILE", help="a UTF-8 text file with one name on each line")
    course.add_argument(
        "--seed", type=int, help="default: a random one, which is kept in FOLDER/teacher and used again"
    )

    app = commands.add_parser("app", help="serve the apps, without notebooks")
    app.add_argument("--address", default="127.0.0.1", help="0.0.0.0 lets other computers in")
    app.add_argument("--port", type=int, default=5006, help="default: %(default)s")
    app.add_argument("--no-browser", action="store_true", help="do not open a browser")

    # Their options come from the models' settings, and a model is too slow to import for the other commands.
    commands.add_parser("fit", help="fit a file and print the tables", add_help=False)
    commands.add_parser("report", help="report which of a file's regions are growing", add_help=False)

    submission = commands.add_parser(
        "submission",
        help="forecast every region, and write a forecast hub's file",
        description="Make one round's submission from a hub's target data, with sm.forecast_many.",
    )
    _add_submission_arguments(submission)

    commands.add_parser("download", help="fetch the US states' counts, for use offline")
    return parser


def _add_submission_arguments(submit: argparse.ArgumentParser) -> None:
    submit.add_argument("file", help="the counts of all regions, with or without versions", **FILE_ARGUMENT)
    submit.add_argument("--hub", required=True, help="flusight, covid, rsv, or the path of a tasks.json")
    submit.add_argument("--target", help="which of the hub's targets, if several are counts")
    submit.add_argument("--as-of", metavar="DATE", help="use the data as they were known then")
    submit.add_argument(
        "--reference-date", metavar="DATE", help="the round; default: the first after the data"
    )
    submit.add_argument(
        "--model-id", default="smilesnb-pooled", help="in the file's name; default: %(default)s"
    )
    submit.add_argument(
        "--output", default=".", metavar="PATH", help="a .csv file, or a folder (default: here)"
    )
    submit.add_argument("--seed", type=int, default=1, help="default: %(default)s")
    for name in _SUBMISSION_READING:
        submit.add_argument(flag(name), **READING_FLAGS[name])


def _run(options: argparse.Namespace, rest: list[str]) -> None:
    """Run the chosen subcommand. ``rest`` holds the arguments that `_parser` does not know."""
    if options.command == "lab":
        from smilesnb.cli._lab import open_lab

        open_lab(options.folder, rest if options.port is None else [f"--port={options.port}", *rest])
    elif options.command == "course":
        from smilesnb.cli._course import write_course

        write_course(options.folder, options.students, options.seed)
    elif options.command == "app":
        from smilesnb.apps._serve import serve

        serve(options.address, options.port, show=not options.no_browser)
    elif options.command == "fit":
        from smilesnb.cli._fit import fit_file

        fit_file(rest)
    elif options.command == "report":
        from smilesnb.cli._report import write_report

        write_report(rest)
    elif options.command == "submission":
        from smilesnb.cli._submission import write_submission

        write_submission(options)
    else:
        print(f"The US states' counts are in {sm.data.download_states()}")
