"""Multiple-instance learning with attention (Ilse et al. 2018), around any network that classifies one window."""

import torch
from torch import Tensor, nn

_WINDOWS_AT_ONCE = 256


class Attention(nn.Module):
    """A patient's logits: the mean of their windows' logits, weighted by attention, plus a term for the metadata.

    Args:
        network: Maps (batch, signals, samples) to a logit for each class, and one more for the attention.
        num_classes: The number of logits.
        num_locations: The number of locations, each of which has a learned preference.
        num_metadata: The width of the encoded metadata.
    """

    def __init__(self, network: nn.Module, num_classes: int, num_locations: int, num_metadata: int) -> None:
        super().__init__()
        self.network = network
        self.preference = nn.Parameter(torch.zeros(num_locations))
        self.metadata = nn.Parameter(torch.zeros(num_metadata, num_classes)) if num_metadata else None

    def forward(self, x: dict[str, Tensor]) -> Tensor:
        return self.with_attention(x)[0]

    def with_attention(self, x: dict[str, Tensor]) -> tuple[Tensor, Tensor]:  # (batch, class), (batch, items)
        """The logits for the patients `x`, and each item's share in them."""
        windows = x["sound"][x["mask"]]  # padding must not reach the normalisation layers
        parts = [windows] if self.training else windows.split(_WINDOWS_AT_ONCE)
        found = torch.cat([self.network(part) for part in parts]).float()
        outputs = found.new_zeros(*x["mask"].shape, found.shape[1]).masked_scatter(x["mask"][..., None], found)
        scores = outputs[..., -1] + self.preference[x["location"]]
        shares = scores.masked_fill(~x["mask"], -torch.inf).softmax(dim=1)
        logits = (shares[..., None] * outputs[..., :-1]).sum(dim=1)
        return (logits if self.metadata is None else logits + x["metadata"] @ self.metadata), shares
