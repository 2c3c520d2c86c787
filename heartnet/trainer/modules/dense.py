"""The base of the fully connected modules, whose networks lie side by side along a member dimension."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from heartnet.core.sampling import member_seed
from heartnet.networks.member_networks import Layout, MemberBatch, MemberNetworks, Start
from heartnet.networks.momentum import MemberMomentum, clip_each_member
from heartnet.networks.whole_epoch import Descent, Epoch
from heartnet.trainer.modules.base import (
    SCORES,
    STAGES,
    Batch,
    ClassifierModule,
    RunningMean,
    one_hot,
    require_positive,
    require_rows,
)


class DenseModule(ClassifierModule):
    """The base of the modules that train several small networks (members) at once.

    `module(x)` returns the logarithm of the members' mean probability.

    A plain `(x, y)` batch goes to every member. A `MemberBatch` gives each member its own, which is how
    `heartnet train` fits all folds at once, and an `Epoch` holds a whole epoch of such batches. In every
    case, a member gets the gradient that it would get if it were trained alone.
    """

    seeds: Tensor  # (member,)
    decay: Tensor  # (member, 1, 1)
    learning: Tensor  # (member, 1, 1): 0 once a member has reached the error goal

    def build(self, layout: Layout) -> None:
        """Initialise the members that the saved hyperparameters describe, with this `layout`."""
        given = self.hparams
        require_positive(**{name: given[name] for name in ("num_features", "num_classes", "hidden", "members")})
        self.layout = layout
        sizes = [given["num_features"], *given["hidden"], layout.output_units(given["num_classes"])]
        starts = [Start.drawn(sizes, member_seed(given["seed"], member)) for member in range(given["members"])]
        self.start_from(starts, [given["weight_decay"]] * len(starts))

    def start_from(self, starts: Sequence[Start], weight_decay: Sequence[float]) -> None:
        """Replace the members by `starts`, which may differ in their sizes and their `weight_decay`."""
        self.networks = MemberNetworks([start.layers for start in starts], self.layout)
        self.register_buffer("seeds", torch.tensor([start.seed for start in starts]))
        self.register_buffer("decay", torch.tensor(weight_decay, dtype=torch.float32).view(-1, 1, 1))
        self.register_buffer("learning", torch.ones_like(self.decay))
        means = {f"{stage}_members": RunningMean(len(SCORES), len(starts)) for stage in STAGES}
        self.member_means = nn.ModuleDict(means)
        self.own_batches = False
        widths = self.networks.shapes[:, :, 0].amax(dim=0).tolist()
        self.settle_hyperparameters(members=len(starts), num_features=widths[0], hidden=widths[1:])

    def forward(self, x: Tensor) -> Tensor:  # (batch, feature) -> (batch, class)
        return self._averaged(self._scores(self._for_every_member(x)))

    def kept_weights(self) -> Sequence[Tensor | float]:
        """Return the DropConnect mask or factor for each layer's weights in this pass; by default there are none."""
        return ()

    def training_step(self, batch: Any, batch_idx: int) -> Any:
        return self._take_epoch(batch) if isinstance(batch, Epoch) else super().training_step(batch, batch_idx)

    def step(self, batch: Batch, stage: str) -> Tensor:
        self.own_batches = isinstance(batch, MemberBatch)
        inputs, targets, shares, active = batch if self.own_batches else self._member_batch(*batch)
        scores = self._scores(inputs)  # (member, batch, class)
        losses = (self.layout.losses(scores, targets) * shares).sum(dim=1)
        correct = targets.gather(2, scores.detach().argmax(dim=2, keepdim=True))[..., 0]
        # Steps weigh the same in training, as they do in the gradient. Elsewhere rows do.
        weights = active[:, 0] if stage == "train" else (shares > 0).sum(dim=1)
        self._means(stage).update(torch.stack([losses.detach(), (correct * shares).sum(dim=1)]), weights)
        if not self.own_batches:
            self.record(stage, losses.mean(), self._averaged(scores.detach()).argmax(dim=1) == batch[1])
        if stage == "train":
            self.moving = self.learning * active[..., None]  # a smaller fold rests while larger ones end their epoch
        # A sum, not a mean: each member's gradient is then what it would be alone.
        return losses.sum()

    def member_scores(self, stage: str) -> dict[str, Tensor]:
        """This epoch's scores for a `stage` by tag, with one value for each member."""
        means = self._means(stage)
        return {f"{stage}/{score}": row for score, row in zip(SCORES, means.compute())} if means.update_called else {}

    def configure_optimizers(self) -> Any:
        rate, momentum = self.hparams["learning_rate"], self.hparams["momentum"]
        return MemberMomentum(self.networks, rate, momentum, self.decay, lambda: self.moving)

    def configure_gradient_clipping(
        self, optimizer: Any, gradient_clip_val: float | None = None, gradient_clip_algorithm: str | None = None
    ) -> None:
        if gradient_clip_val and gradient_clip_algorithm != "value":
            clip_each_member(self.networks, gradient_clip_val)
        elif gradient_clip_val:
            self.clip_gradients(optimizer, gradient_clip_val, gradient_clip_algorithm)

    def on_train_epoch_start(self) -> None:
        self._means("train").reset()

    def on_validation_epoch_start(self) -> None:
        self._means("val").reset()

    def on_train_epoch_end(self) -> None:
        super().on_train_epoch_end()
        self._log_members("train")
        if self.hparams["error_goal"] and (scores := self.member_scores("train")):
            self.learning *= (scores["train/loss"] >= self.hparams["error_goal"]).view(-1, 1, 1)
            self.trainer.should_stop |= not self.learning.any()

    def on_validation_epoch_end(self) -> None:
        self._log_members("val")

    def _take_epoch(self, epoch: Epoch) -> None:
        optimiser: Any = self.trainer.optimizers[0]
        descent, learning = Descent(self.networks, optimiser), self.learning.flatten().tolist()
        scores = descent.run(epoch, self.current_epoch, self.seeds.tolist(), learning)
        self._means("train").update(*torch.from_numpy(scores).split(len(SCORES)))
        self.own_batches = True

    def _log_members(self, stage: str) -> None:
        """Members with their own batches make no joint prediction, so the mean of their scores is logged."""
        if self.own_batches:
            self.log_dict({tag: values.mean() for tag, values in self.member_scores(stage).items()}, prog_bar=True)

    def _means(self, stage: str) -> Any:
        return self.member_means[f"{stage}_members"]

    def _scores(self, inputs: Tensor) -> Tensor:
        return self.networks(inputs, self.kept_weights()).float()

    def _averaged(self, scores: Tensor) -> Tensor:
        return self.layout.log_probabilities(scores).logsumexp(dim=0).log_softmax(dim=1)

    def _for_every_member(self, x: Tensor) -> Tensor:
        require_rows(self, x, self.hparams["num_features"])
        return x.to(self.networks.weights[0].dtype).expand(len(self.networks), -1, -1)

    def _member_batch(self, x: Tensor, y: Tensor) -> MemberBatch:
        members = len(self.networks)
        targets = one_hot(self, y, self.hparams["num_classes"]).expand(members, -1, -1)
        shares = targets.new_full((members, len(y)), 1 / len(y))
        return MemberBatch(self._for_every_member(x), targets, shares, targets.new_ones(members, 1))
