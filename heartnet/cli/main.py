"""The `heartnet` command. Each command's module is imported only when it runs, so that --help is instant."""

import argparse
import gc
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

import heartnet
from heartnet.core.cores import use_one_blas_thread
from heartnet.core.errors import HeartnetError, describe
from heartnet.core.terminal import log_to_stderr, printable, write_any_text
from heartnet.core.termination import Terminated, on_sigterm, terminate

COLLECT_EVERY = 20_000  # new objects; Python's 700 adds seconds to importing torch and Lightning
_RESUMING = ("train", "benchmark", "reproduce", "fit-segmenter", "download")
_BY_RECORDING = ("analyse", "analyze", "predict", "segment", "serve", "evaluate", "check")
_OVERRIDES = "Hydra overrides, such as data=physionet2016 data.root=DIR (default: simulated recordings)"
_AddArgument = Callable[..., argparse.Action]


def main() -> NoReturn:
    """Run the `heartnet` command with the process's arguments, and exit."""
    gc.set_threshold(COLLECT_EVERY)
    write_any_text()
    if sys.argv[1:] and sys.argv[1] in _BY_RECORDING:
        use_one_blas_thread()
    status = run(sys.argv[1:])
    if "transformers" not in sys.modules:  # with it, Triton's bindings would report what is not collected as leaks
        gc.freeze()  # spares a third of a second of collecting torch's objects at exit
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    """Run a command, and return its exit status: 0 for success, 1 when some input failed, 2 for a wrong call."""
    parser = build_parser()
    options, rest = parser.parse_known_args(arguments)
    # argparse takes positional arguments in one group, but overrides and paths may also follow a flag.
    if hasattr(options, "overrides") and (options.command == "train" or not any(word.startswith("-") for word in rest)):
        options.overrides += rest
    elif hasattr(options, "paths") and not any(word.startswith("-") for word in rest):
        options.paths += map(Path, rest)
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}; see heartnet {options.command} --help")
    log_to_stderr()
    module, function = options.handler.split(":")
    try:
        with on_sigterm(terminate):
            handler = getattr(import_module(f"heartnet.cli.{module}"), function)
            if getattr(options, "plugin", None):
                from heartnet.cli.inputs import import_plugins

                import_plugins(options.plugin)
            return handler(options) or 0
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (HeartnetError, OSError, MemoryError) as error:
        if os.environ.get("HEARTNET_DEBUG"):
            raise
        print("error: " + "\n  ".join(map(printable, describe(error).split("\n  "))), file=sys.stderr)
        return getattr(error, "exit_status", 1)
    except (KeyboardInterrupt, Terminated) as stop:
        cause, status = ("stopped by SIGTERM", 143) if isinstance(stop, Terminated) else ("interrupted", 130)
        resumes = "; the same command continues from what is saved" if options.command in _RESUMING else ""
        print(cause + resumes, file=sys.stderr)
        return status


def _number_or_name(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _add_command(
    commands: Any, name: str, handler: str, summary: str, overrides: str = "", plugins: bool = False, **more: Any
) -> _AddArgument:
    """Add a command that runs `handler`, and return its `add_argument`. `overrides` is the help for KEY=VALUE."""
    description = f"{summary[0].upper()}{summary[1:]}."
    parser = commands.add_parser(name, help=summary, description=description, allow_abbrev=False, **more)
    parser.set_defaults(handler=handler)
    add = parser.add_argument
    if overrides:
        add("overrides", nargs="*", default=[], metavar="KEY=VALUE", help=overrides)
        add("--config-dir", "-cd", metavar="DIR", help="a folder of your own Hydra configs and Python modules")
    if plugins:
        add(
            "--plugin",
            action="append",
            default=[],
            metavar="FILE",
            help="import this Python file or module first, if a saved model uses your own classes; may be repeated",
        )
    return add


def _add_inference_options(add: _AddArgument) -> None:
    add("paths", nargs="+", type=Path, metavar="PATH", help="a recording, a folder to search, or a manifest")
    add("--out", type=Path, default=Path(), metavar="DIR", help="the folder for plots and other files (default: .)")
    add("--plot", action="store_true", help="also write a PNG plot of each recording to the --out folder")
    _add_overwrite(add)
    for role in ("path", "subject", "source"):
        add(
            f"--{role}-column", metavar="NAME", help=f"a manifest's column of {role}s: a name, a number from 1, or none"
        )
    _add_reading_options(add)


def _add_overwrite(add: _AddArgument) -> None:
    add("--overwrite", action="store_true", help="also replace files that are yours, edited, or about other recordings")


def _add_reading_options(add: _AddArgument) -> None:
    add(
        "--channel",
        type=_number_or_name,
        metavar="N",
        help="the channel or column to read: a number from 1, or a signal's name "
        "(default: the one named as heart sound, or the loudest)",
    )
    add("--rate", type=float, metavar="HZ", help="the sample rate in hertz; required for files that state none")
    add("--pcm", metavar="LAYOUT", help="the format of raw PCM, such as u8 or s16le:2 for stereo (default: s16le)")
    add("--also", action="append", default=[], metavar="EXT", help="also read these file types in folders: txt,csv")


def _add_classifier_options(add: _AddArgument) -> None:
    add("--model", metavar="DIR", help="a saved model or run directory (default: the shipped normal/abnormal model)")
    add(
        "--sensitivity",
        type=float,
        metavar="S",
        help="for a model with two classes, use the decision threshold that reached this sensitivity in "
        "cross-validation, such as 0.95 (default: the model's own threshold)",
    )
    add("--device", metavar="NAME", help="where networks run: cpu, gpu, auto, or a name such as cuda:1 (default: cpu)")


def _add_answer_options(add: _AddArgument) -> None:
    add(
        "--together",
        action="store_true",
        help="treat the recordings as one person's, and each channel of a file as a location; add a combined result",
    )
    add("--by-subject", action="store_true", help="give one result for each subject of a manifest, as --together would")
    add("--states", type=Path, metavar="DIR", help="use the corrected NAME.tsv files here in place of the segmenter")
    add(
        "--format",
        choices=("table", "csv", "json"),
        help="how to print the results (default: table, or csv or json for an --output with that extension)",
    )
    add("--output", type=Path, metavar="FILE", help="write the results to this file instead of printing them")


def build_parser() -> argparse.ArgumentParser:
    """Build the parser of every command. Each command sets `handler` to the `module:function` that runs it."""
    parser = argparse.ArgumentParser("heartnet", description=heartnet.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"heartnet {heartnet.__version__}")
    command = partial(_add_command, parser.add_subparsers(dest="command", required=True, metavar="COMMAND"))

    summary = "measure the heart rate in phonocardiograms, and detect and describe murmurs"
    add = command("analyse", "analyse:analyse", summary, plugins=True, aliases=["analyze"])
    _add_inference_options(add)
    add("--model", metavar="DIR", help="a model trained with experiment=murmur (default: the shipped murmur model)")
    _add_answer_options(add)
    add("--report", action="store_true", help="also write a printable HTML page of each person or recording to --out")

    summary = "run inference with a classifier; by default, label phonocardiograms as normal or abnormal"
    add = command("predict", "predict:predict", summary, plugins=True)
    _add_inference_options(add)
    _add_classifier_options(add)
    _add_answer_options(add)

    summary = "segment phonocardiograms into S1, systole, S2 and diastole, and write NAME.tsv for each"
    add = command("segment", "segment:segment", summary, plugins=True)
    _add_inference_options(add)
    add("--method", default="neural", help="neural, hsmm, shannon, or a saved segmenter's folder (default: neural)")
    add("--confidence", action="store_true", help="also write NAME.beats.csv, with each beat's times and confidence")

    summary = "start a local web app to record, play, segment and label phonocardiograms"
    add = command("serve", "serve:serve", summary, plugins=True)
    add("folder", nargs="?", type=Path, default=Path(), metavar="FOLDER", help="the folder of recordings (default: .)")
    add("--model", metavar="DIR", help="a saved model whose predictions are shown (default: the shipped murmur model)")
    add("--port", type=int, metavar="N", help="the port on 127.0.0.1 (default: 8765, or a free one if that is in use)")
    add("--blind", action="store_true", help="hide the model's predictions for a patient until you have labelled them")
    add("--no-browser", action="store_true", help="print the web app's address without opening a browser")
    _add_reading_options(add)

    add = command(
        "train",
        "train:train",
        "cross-validate an experiment on a dataset, then train and save a final model",
        f"{_OVERRIDES}; experiment= chooses the method (default: dropconnect), split= the folds (default: grouped), "
        "and run_dir= the output folder (default: a new one in runs/)",
        epilog="A wrong value, such as experiment=list, prints the valid ones.",
    )
    add(
        "-m",
        "--multirun",
        action="store_true",
        help="run a sweep over comma-separated values, such as seed=0,1,2; with fold=all, each fold is its own job",
    )
    add("-c", "--cfg", choices=("job", "hydra", "all"), help="print the composed config, and run nothing")
    add("-p", "--package", metavar="KEY", help="with --cfg, print only this part, such as model")
    add("--resolve", action="store_true", help="with --cfg, fill in the interpolations")
    add("-i", "--info", nargs="?", const="all", metavar="TOPIC", help="print Hydra's information, such as defaults")

    add = command(
        "benchmark",
        "commands:benchmark",
        "score a method on every public task in $HEARTNET_DATA, beside heartnet's stored results",
        "Hydra overrides that choose the method, such as experiment=network model.network._target_=my.Net; "
        "run_dir= is the folder for the runs and the CSV, Markdown and LaTeX tables (default: runs/benchmark)",
    )
    add(
        "--tasks",
        action="append",
        default=[],
        metavar="A,B",
        help="run only these tasks: physionet, physionet_source, physionet_ecg, circor_murmur, circor_outcome, "
        "circor_patients, circor_height, yaseen, bmdhs, bmdhs_lesions, from_physionet, from_circor, from_yaseen or "
        "from_bmdhs (default: all whose data is found)",
    )
    add("-m", "--multirun", action="store_true", help="run each fold of each task as a job of hydra/launcher")
    add("--name", help="the method's name in the tables (default: its overrides)")

    add = command("evaluate", "commands:evaluate", "score a saved model on a dataset", _OVERRIDES, plugins=True)
    _add_classifier_options(add)

    summary = "audit a dataset's files and labels, without training"
    command("check", "commands:check", summary, f"a manifest, a folder, or {_OVERRIDES}")

    add = command("ensemble", "commands:ensemble", "combine finished training runs into an ensemble", plugins=True)
    add("paths", nargs="+", type=Path, metavar="RUN_DIR", help="two or more runs with the same recordings and folds")
    add("--out", type=Path, required=True, metavar="DIR", help="the run directory to write the ensemble to")
    add(
        "--method",
        choices=("mean", "vote", "diverse"),
        default="mean",
        help="mean averages the runs' probabilities, vote counts their votes, and diverse counts the votes of a "
        "subset chosen for high scores and differing errors (default: mean)",
    )
    add("--size", type=int, help="how many runs --method diverse keeps (default: an odd number, just over half)")
    add("--overwrite", action="store_true", help="replace a different run in the --out folder")

    add = command(
        "report", "commands:report", "write an HTML comparison of runs, or rebuild the report of one run", plugins=True
    )
    add("paths", nargs="+", type=Path, metavar="RUN_DIR", help="one run to report on, or several to compare")
    add("--out", type=Path, metavar="FILE", help="the HTML file (default: comparison.html, or RUN_DIR/report.html)")
    _add_overwrite(add)

    command(
        "reproduce",
        "commands:reproduce",
        "run a published method's experiments, rebuild the paper's main tables and test its claim",
        f"the name of the paper's experiment, then {_OVERRIDES}",
        usage="heartnet reproduce {dropconnect,svd_qrcp,wavelet_mlp,elm,hierarchical} [KEY=VALUE ...]",
    )

    command(
        "fit-segmenter",
        "commands:fit_segmenter",
        "train or fine-tune a segmenter on recordings whose cardiac states are annotated",
        "Hydra overrides. run_dir=DIR, the output folder, is required. data=manifest data.root=FILE trains on your "
        "recordings (default: PhysioNet 2016 and CirCor, located by sets.NAME.root=DIR). recipe= is fine_tune (the "
        "default with data=), neural (the default otherwise), hsmm, or network for your own. "
        "recipe.other_sounds=DIR adds non-heart sounds",
    )

    add = command("download", "commands:download", "download a public dataset from PhysioNet, and verify it")
    add("name", metavar="NAME", help="the dataset: physionet2016 or circor")
    add("--out", type=Path, metavar="DIR", help="where to put it (default: NAME in $HEARTNET_DATA or your data folder)")
    add("--url", help="the address of a mirror of the dataset's folder (default: PhysioNet itself)")
    add("--retries", type=int, default=3, help="how many times to retry a file that fails to download (default: 3)")
    add("--overwrite", action="store_true", help="also replace files that differ from the published ones")

    add = command("cache", "commands:cache", "show the size of the cache of features and segmentations, or clear it")
    add("--clear", action="store_true", help="delete the cached entries; they are computed again when needed")
    add("--dir", type=Path, metavar="DIR", help="the cache's folder (default: $HEARTNET_CACHE, or your user cache)")

    add = command("simulate", "commands:simulate", "write simulated phonocardiograms, their true states and a manifest")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write the dataset to")
    add(
        "--preset",
        default="all",
        help="the classes to simulate: all (every condition), binary (normal and abnormal), patients (the same, with "
        "four locations and an ECG), those of a paper "
        "(svd_qrcp, wavelet_mlp, elm or hierarchical), hard_hearts (difficult to segment), sick_hearts (whose murmurs "
        "mislead), or no_heart for sounds without a heart (default: all)",
    )
    add("--subjects", type=int, help="the number of subjects in each class (default: the preset's, 10 for all)")
    add("--seconds", type=float, help="the length of each recording, from 1 to 3600 (default: the preset's)")
    add("--seed", type=int, default=0, help="the random seed (default: 0)")
    _add_overwrite(add)
    return parser
