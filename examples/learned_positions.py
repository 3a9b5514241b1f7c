"""Learn where three antennas should stand on a line, from the channel at 13 ports, in plain torch."""

import torch
from torch import nn

import faa_lightning as faa

array = faa.Array(shape=(13, 1), aperture=(4.0, 0.0), active=3, zones=(1, 1))
system = faa.System(array, faa.Backend(precoder="mmse"))
keys: dict = {"source": "field_response", "users": 2, "paths": 4}
training = faa.channels.channel_paths(8192, array, part="train", **keys)
test = faa.channels.channel_paths(200, array, **keys)


class Placer(nn.Module):
    """Each antenna has a wavelength to move in, and half a wavelength lies between those stretches."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(2 * array.ports**2, 128), nn.ReLU(), nn.Linear(128, 3))

    def forward(self, h: torch.Tensor) -> torch.Tensor:  # [channels, users, ports] → [channels, antennas, 2]
        products = torch.view_as_real(h.mH @ h).flatten(1).float()  # which no user's phase changes
        x = torch.tensor([-2.0, -0.5, 1.0]) + self.layers(products).sigmoid()
        return torch.stack([x, torch.zeros_like(x)], dim=-1)


def rate(paths: faa.channels.Paths) -> torch.Tensor:
    return paths.link(system, network(paths.channel(system.positions))).rates.sum(-1).mean()


torch.manual_seed(0)
network = Placer()
optimizer = torch.optim.Adam(network.parameters(), lr=2e-3)
for _ in range(300):
    optimizer.zero_grad()
    (-rate(training[torch.randint(len(training), (64,))])).backward()
    optimizer.step()

fixed = test.link(system, [[-1.5, 0], [0, 0], [1.5, 0]]).rates.sum(-1).mean()
print(f"fixed {fixed:.2f}, learned {rate(test):.2f} bit/s/Hz")
