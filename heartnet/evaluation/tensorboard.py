"""A finished run's results for TensorBoard. Training curves are written elsewhere, during each fold's fit."""

import struct
from collections.abc import Mapping

from tensorboard.compat.proto.summary_pb2 import Summary
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from heartnet.core.files import remove
from heartnet.evaluation.report import ReportImages
from heartnet.evaluation.runs import Run
from heartnet.evaluation.summary import parts_of


def write_results(run: Run, settings: Mapping[str, str | float], report: ReportImages) -> None:
    """Log a `run`'s scores, its `settings` as hyperparameters, and the images and audio of its `report`."""
    metrics, main, folder = run.metrics, run.metrics["headline"], run.folder / "tensorboard" / "results"
    scores = {  # named to sort below the training curves
        "whole_run/validation_score": metrics["validation"],
        "whole_run/test_score": metrics["pooled"][main]["value"],
        "whole_run/test_mean_of_sources": metrics["mean_of_sources"][main]["value"],
        "whole_run/test_auc": metrics["pooled"].get("auc", {}).get("value"),
        "whole_run/test_leaks": 1 if run.leaks else None,
    }
    parts = parts_of(run)
    for target, _, own in parts if run.task.named else ():
        scores |= {f"test_{target or run.task.target}/{name}": each["value"] for name, each in own["pooled"].items()}
    scores = {tag: value for tag, value in scores.items() if value is not None}
    remove(folder)
    with SummaryWriter(str(folder)) as writer:
        events = writer._get_file_writer()
        # Only the session goes in. TensorBoard takes its columns from the first experiment summary it finds, which
        # would hide those of a sweep's other jobs; without one it gathers them all.
        for summary in hparams(dict(settings), scores)[1:]:
            events.add_summary(summary)
        for tag, value in scores.items():
            writer.add_scalar(tag, value, 0)
        if metrics["warnings"]:
            writer.add_text("warnings", "\n\n".join(metrics["warnings"]), 0)
        for target, cases, _ in (part for part in parts if part[1].task.probabilistic):
            for column, name in list(enumerate(cases.task.classes))[int(cases.task.binary) :]:
                tag = "/".join(filter(None, ["precision_recall", target, name]))
                writer.add_pr_curve(tag, cases.truth[:, column], cases.probabilities[:, column], 0)
        images = {f"results/{title}": image for title, image in report.results.items()}
        images |= {f"method/{title}": image for title, image in report.findings.items()}
        for rank, mistake in enumerate(report.mistakes, 1):
            images[f"worst_errors/{rank}"] = mistake.image
            audio = Summary.Audio(encoded_audio_string=mistake.wav, content_type="audio/wav")
            events.add_summary(Summary(value=[Summary.Value(tag=f"worst_errors/{rank} sound", audio=audio)]), 0)
        for tag, png in images.items():
            width, height = struct.unpack(">II", png[16:24])
            image = Summary.Image(width=width, height=height, colorspace=4, encoded_image_string=png)
            events.add_summary(Summary(value=[Summary.Value(tag=tag, image=image)]), 0)
