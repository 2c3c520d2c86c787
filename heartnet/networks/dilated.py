"""The default network of `recipe=network`."""

from torch import Tensor, nn

from heartnet.networks.log_mel import LogMel


class DilatedNetwork(nn.Module):
    """Residual dilated convolutions on a log-mel spectrogram, which give logits at 50 frames a second.

    Args:
        num_classes: The number of logits of each frame.
        channels: The width of every layer.
        bands: The number of mel bands.
    """

    def __init__(self, num_classes: int, channels: int = 32, bands: int = 24) -> None:
        super().__init__()
        self.front_end = LogMel(bands)
        self.stem = nn.Sequential(nn.InstanceNorm1d(bands), nn.Conv1d(bands, channels, 3, padding=1))
        self.layers = nn.ModuleList(
            nn.Sequential(nn.Conv1d(channels, channels, 3, padding=d, dilation=d), nn.BatchNorm1d(channels), nn.ReLU())
            for d in (1, 2, 4, 8, 16, 32, 1, 3, 9, 1)
        )
        self.head = nn.Conv1d(channels, num_classes, 1)

    def forward(self, x: Tensor) -> Tensor:  # (batch, 1, samples) -> (batch, class, frame)
        x = self.stem(self.front_end(x)[:, 0])
        for layer in self.layers:
            x = x + layer(x)
        return self.head(x)
