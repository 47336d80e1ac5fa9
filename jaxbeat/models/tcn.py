"""The default network: small layers over groups of bands, then residual dilated convolutions."""

import flax.linen as nn

from jaxbeat.config import Count, Fraction
from jaxbeat.models.network import EVENT_PRIOR, Inputs, Mask, Network, Outputs, masked


class Tcn(Network, frozen=True, kw_only=True, tag="tcn"):
    group_sizes: tuple[Count, ...] = (4, 3)  # each front layer joins this many neighbouring rows
    group_channels: tuple[Count, ...] = (16, 32)
    channels: Count = 48
    dilations: tuple[Count, ...] = (1, 2, 4, 8, 16, 32, 1, 3, 6, 12, 24, 48)
    dropout: Fraction = 0.0

    @property
    def context(self) -> int:
        return sum(self.dilations)

    def layers(self, inputs: Inputs, mask: Mask, *, heads: int, train: bool) -> Outputs:
        frames, x = len(inputs), inputs
        for size, channels in zip(self.group_sizes, self.group_channels, strict=True):
            groups = x.shape[1] // size
            x = nn.relu(nn.Dense(channels)(x[:, : groups * size].reshape(frames, groups, -1)))
        x = nn.Dense(self.channels)(x.reshape(frames, -1))

        small = nn.initializers.variance_scaling(1 / len(self.dilations), "fan_in", "normal")
        for dilation in self.dilations:
            hidden = nn.Conv(self.channels, (3,), kernel_dilation=dilation)(masked(x, mask))
            # Whole channels are dropped: neighbouring frames would stand in for single values.
            hidden = nn.Dropout(self.dropout, (0,), deterministic=not train)(nn.relu(hidden))
            x = x + nn.Dense(self.channels, kernel_init=small)(hidden)
        return nn.Dense(heads, bias_init=EVENT_PRIOR)(nn.RMSNorm()(x))
