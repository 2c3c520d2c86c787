"""Networks and modules as a user would write them."""

import lightning
import torch
from torch import nn


class Small(nn.Sequential):
    def __init__(self, num_classes, width=8, stride=4):
        super().__init__(
            nn.Conv1d(1, width, 15, stride),
            nn.BatchNorm1d(width),
            nn.ReLU(),
            nn.Conv1d(width, width, 9, 4),
            nn.BatchNorm1d(width),
            nn.ReLU(),
            nn.AdaptiveAvgPool1d(8),
            nn.Flatten(),
            nn.Linear(8 * width, num_classes),
        )


class Squeezed(Small):
    def forward(self, x):
        return super().forward(x).squeeze()


class Skipping(nn.Module):
    """One layer is never used, and one is skipped at random, as in stochastic depth."""

    def __init__(self, num_classes):
        super().__init__()
        self.body, self.spare, self.extra = Small(num_classes), nn.Linear(1, 1), nn.Linear(num_classes, num_classes)

    def forward(self, x):
        logits = self.body(x)
        return logits if self.training and torch.rand(()) < 0.5 else logits + self.extra(logits)


def lazy(num_classes):
    return nn.Sequential(nn.Conv1d(1, 2, 9, 8), nn.ReLU(), nn.Flatten(), nn.LazyLinear(num_classes))


def stereo(num_classes):
    return nn.Sequential(nn.Conv1d(2, num_classes, 9), nn.AdaptiveAvgPool1d(1), nn.Flatten())


def unflattened(num_classes):
    return nn.Sequential(nn.Conv1d(1, num_classes, 9), nn.AdaptiveAvgPool1d(1))


def one_logit(num_classes):
    return nn.Sequential(nn.Conv1d(1, 1, 9), nn.AdaptiveAvgPool1d(1), nn.Flatten())


def no_classes():
    return nn.Linear(1, 1)


class Focal(nn.Module):
    """A loss with a weight of its own to learn."""

    def __init__(self, gamma=2.0):
        super().__init__()
        self.gamma, self.scale = gamma, nn.Parameter(torch.ones(()))

    def forward(self, logits, targets):
        losses = nn.functional.cross_entropy(self.scale * logits, targets, reduction="none")
        return ((1 - (-losses).exp()) ** self.gamma * losses).mean()


class Lit(lightning.LightningModule):
    """A stock module, which knows nothing of heartnet."""

    def __init__(self, num_classes, lr=0.01, width=8):
        super().__init__()
        self.save_hyperparameters()
        self.body = Small(num_classes, width)

    def forward(self, x):
        return self.body(x)

    def training_step(self, batch, batch_idx):
        x, y = batch
        loss = nn.functional.cross_entropy(self(x), y)
        self.log("my_loss", loss)
        return loss

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), self.hparams.lr)
