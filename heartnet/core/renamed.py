"""The one table of released names that have changed, and the import hook that keeps them working."""

from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# Released path -> today's, both below `heartnet`. A moved module brings along the names that it still has.
RENAMED = {
    "modules": {
        "app.answers": "app.suggestions",
        "app.listener": "app.predictor",
        "audio.conditioning": "audio.preprocessing",
        "features.beat_maps": "features.beat_spectrograms",
        "findings.describing": "murmurs.description",
        "fitting": "trainer",
        "fitting.context": "trainer.context",
        "fitting.datamodules": "trainer.batches",
        "fitting.optimisers": "models.optimisers",
        "hearing": "quality",
        "models.fine_tuning": "workflows.fine_tuning",
        "models.murmur_detector": "murmurs.detector",
        "models.murmur_training": "murmurs.training_examples",
        "models.screening": "murmurs.screening",
        "models.tuned_murmur": "murmurs.tuned",
        "modules": "lightning_modules",
        "modules.base": "lightning_modules.base",
        "modules.dense": "lightning_modules.dense_module",
        "modules.dropconnect": "lightning_modules.dropconnect_module",
        "modules.elm": "lightning_modules.elm_module",
        "modules.hierarchy": "lightning_modules.hierarchy_module",
        "modules.mlp": "lightning_modules.mlp_module",
        "modules.network": "lightning_modules.network_module",
        "murmurs.lessons": "murmurs.training_examples",
        "murmurs.network": "murmurs.network_numpy",
        "murmurs.picture": "murmurs.average_beat",
        "networks.dense": "networks.member_networks",
        "networks.murmur_network": "murmurs.network_torch",
        "segmentation.network": "segmentation.unet_numpy",
        "segmentation.takes": "segmentation.training_examples",
        "training": "workflows",
        "training.segmenters": "workflows.segmenter_recipes",
        "training.splits": "folds.splits",
    },
    # A renamed stage is still saved under its released name, so that models and run directories do not change.
    "names": {
        "app.answers.Answer": "app.suggestions.Suggestion",
        "app.answers.answer": "app.suggestions.suggest",
        "app.listener.Listener": "app.predictor.Predictor",
        "audio.conditioning.condition": "audio.preprocessing.preprocess",
        "audio.conditioning.condition_together": "audio.preprocessing.preprocess_together",
        "evaluation.comparison.made_to_answer": "evaluation.comparison.without_abstaining",
        "evaluation.report.Pictures": "evaluation.report.ReportImages",
        "evaluation.runs.answer_row": "evaluation.runs.prediction_row",
        "extraction.Analyser": "extraction.FeatureExtractor",
        "extraction.Analysis": "extraction.ExtractedFeatures",
        "features.beat_maps.BeatMaps": "features.beat_spectrograms.BeatSpectrograms",
        "features.beat_maps.maps_of": "features.beat_spectrograms.spectrograms_of",
        "features.beats.typical_beat": "features.beats.mean_of_similar_beats",
        "features.beats.typical_periodogram": "features.beats.average_periodogram",
        "findings.api.analyse_conditioned": "findings.api.analyse_preprocessed",
        "findings.results.Phase": "murmurs.description.Phase",
        "hearing.Hearing": "quality.UsableAudio",
        "models.base.Findings": "models.base.FitReport",
        "murmurs.lessons.Lessons": "murmurs.training_examples.MurmurExamples",
        "murmurs.lessons.varied_picture": "murmurs.training_examples.augmented_average_beat",
        "murmurs.picture.MAPS": "murmurs.average_beat.MURMUR_FEATURES",
        "murmurs.picture.picture": "murmurs.average_beat.average_beat",
        "murmurs.picture.picture_of": "murmurs.average_beat.average_beat_of",
        "murmurs.picture.typical_beat": "murmurs.average_beat.beat_quantiles",
        "quality.LOWEST_ANSWERED_RATE": "quality.LOWEST_PREDICTED_RATE",
        "segmentation.api.listen": "segmentation.api.detect_heart",
        "segmentation.api.segment_conditioned": "segmentation.api.segment_preprocessed",
        "segmentation.takes.TAKE_FRAMES": "segmentation.training_examples.EXAMPLE_FRAMES",
        "segmentation.takes.Takes": "segmentation.training_examples.SegmenterExamples",
    },
    # Today's class and the released name of its attribute -> today's name. Subclasses may override either.
    "attributes": {
        "app.views.Views.picture": "spectrogram",
        "evaluation.runs.Row.answered": "has_probabilities",
        "extraction.FeatureExtractor.analyse_all": "extract_all",
        "folds.cohort.Cohort.answers": "predictions",
        "lightning_modules.base.ClassifierModule.assess": "shared_step",
        "models.base.Model.answer": "predict_with_reasons",
        "models.dense.DenseModel.holding": "from_weights",
        "murmurs.network_torch.MurmurNetwork.holding": "from_weights",
        "networks.state_network.StateNetwork.holding": "from_weights",
        "pipeline.Pipeline.predict_conditioned": "predict_preprocessed",
        "quality.QualityCheck.hear": "usable_audio",
        "quality.QualityCheck.listen": "detect_heart",
        "segmentation.base.Segmenter.listens": "detects_heart",
    },
}


def saved_name(stage: type) -> str:
    """The name under which one of heartnet's own stages is saved: the one that it was released with."""
    released = [old for old, new in RENAMED["names"].items() if f"heartnet.{new}" == _path_of(stage)]
    return released[0].rpartition(".")[2] if released else stage.__name__


def keep_released_attributes(cls: type) -> None:
    """Make both names of each renamed attribute mean the same on `cls`, whichever of them it or a base defines."""
    bases = {_path_of(base) for base in cls.__mro__}
    for path, new in RENAMED["attributes"].items():
        owner, _, old = path.rpartition(".")
        if f"heartnet.{owner}" in bases:
            defined = next(vars(base) for base in cls.__mro__ if old in vars(base) or new in vars(base))
            if (old in defined) != (new in defined):
                setattr(cls, *((old, defined[new]) if new in defined else (new, defined[old])))


def _path_of(cls: type) -> str:
    return f"{cls.__module__}.{cls.__name__}"


def _forward(module: ModuleType) -> None:
    """Give a `module` its released names. Their targets are imported only when they are asked for."""
    own = module.__name__.removeprefix("heartnet.")

    def released(name: str) -> Any:
        if path := RENAMED["names"].get(f"{own}.{name}"):
            home, _, name = path.rpartition(".")
            return getattr(import_module(f"heartnet.{home}"), name)
        if f"{own}.{name}" in RENAMED["modules"]:
            return import_module(f"heartnet.{own}.{name}")
        if own not in RENAMED["modules"]:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        today = import_module(f"heartnet.{RENAMED['modules'][own]}")
        return [key for key in vars(today) if key[0] != "_"] if name == "__all__" else getattr(today, name)

    vars(module)["__getattr__"] = released


class _SourceLoader(SourceFileLoader):
    """Loads a module that exists today, and adds its released names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _forward(module)
        for value in vars(module).values():
            if isinstance(value, type) and value.__module__ == module.__name__:
                keep_released_attributes(value)


class ReleasedNameFinder:
    """An entry of `sys.meta_path`. It passes over every module that the table does not name."""

    holders = frozenset(
        [path.rsplit(".", 1)[0] for path in RENAMED["names"]]
        + [path.rsplit(".", 2)[0] for path in RENAMED["attributes"]]
    )

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, own = name.partition(".")
        if package != "heartnet":
            return None
        if own in RENAMED["modules"]:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        spec = PathFinder.find_spec(name, path) if own in self.holders else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _SourceLoader(name, spec.loader.path)
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        """A moved module is an ordinary empty one, which forwards every name."""

    exec_module = staticmethod(_forward)
