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


class Levels(nn.Module):
    """Learns from the level of each band within seconds, and so suits tests of every kind of study."""

    def __init__(self, num_classes):
        super().__init__()
        self.head = nn.Sequential(nn.BatchNorm1d(17), nn.Linear(17, 32), nn.ReLU(), nn.Linear(32, num_classes))

    def forward(self, x):
        power = torch.stft(x[:, 0], 64, 32, window=torch.hann_window(64), return_complex=True).abs().square()[:, :16]
        loud = (power.sum(dim=1) > power.sum(dim=1).mean(dim=1, keepdim=True)).float()
        sounds = (loud.diff() > 0).float().sum(dim=1, keepdim=True)
        return self.head(torch.cat([(power.mean(dim=2) + 1e-4).log(), sounds], dim=1))


class Frames(nn.Module):
    """A segmentation network at 25 frames a second, which is not the decoder's rate."""

    def __init__(self, num_classes):
        super().__init__()
        layers = [nn.BatchNorm1d(1), nn.Conv1d(1, 16, 5, padding=2), nn.ReLU()]
        for dilation in (2, 4, 1):
            layers += [nn.Conv1d(16, 16, 5, padding=2 * dilation, dilation=dilation), nn.BatchNorm1d(16), nn.ReLU()]
        self.layers = nn.Sequential(*layers, nn.Conv1d(16, num_classes, 1))

    def forward(self, x):
        return self.layers((nn.functional.avg_pool1d(x.square(), 80) + 1e-3).log())


class LitFrames(Lit):
    def __init__(self, num_classes):
        lightning.LightningModule.__init__(self)
        self.body = Frames(num_classes)

    def forward(self, x):
        return self.body(x)

    def training_step(self, batch, batch_idx):
        return nn.functional.cross_entropy(self(batch[0]), batch[1], ignore_index=-1)

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.01)


class LitPatient(lightning.LightningModule):
    """Takes whole patients with two signals, and predicts a class and a number."""

    def __init__(self, num_classes, in_channels, num_metadata):
        super().__init__()
        self.save_hyperparameters()
        self.branches = nn.ModuleList(Levels(num_classes) for _ in range(in_channels))
        self.metadata = nn.Linear(num_metadata, num_classes)

    def forward(self, x):
        windows = x["sound"][x["mask"]]
        logits = sum(branch(windows[:, [at]]) for at, branch in enumerate(self.branches))
        pooled = [own.mean(dim=0) for own in logits.split(x["mask"].sum(dim=1).tolist())]
        return torch.stack(pooled) + self.metadata(x["metadata"])

    def training_step(self, batch, batch_idx):
        logits, y = self(batch[0]), batch[1]
        return nn.functional.cross_entropy(logits[:, :2], y["label"]) + nn.functional.mse_loss(logits[:, 2], y["bpm"])

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.03)


class Broadcasting(Lit):
    def training_step(self, batch, batch_idx):
        return nn.functional.mse_loss(self(batch[0]), batch[1])
