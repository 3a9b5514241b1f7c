"""What a user might bring to training, sound and broken. It is imported as `training.own_parts`."""

from fractions import Fraction

import torch
from lightning.pytorch import Callback
from torch import nn


class Net(nn.Module):
    """It draws random numbers in training, and has a weight that gets no gradient."""

    def __init__(self, system, width=6, dropout=0.2):
        super().__init__()
        ports = system.array.ports
        self.layers = nn.Sequential(nn.Linear(ports, width), nn.Dropout(dropout), nn.Linear(width, ports))
        self.unused = nn.Parameter(torch.ones(1))

    def forward(self, h):
        return self.layers(h.abs().mean(dim=1))


class Other(Net):
    pass


class Broken(Net):
    def __init__(self, system, fault):
        super().__init__(system)
        self.fault = fault

    def forward(self, h):
        scores = super().forward(h)
        return {
            "shape": lambda: scores[:, :5],
            "squeeze": scores.squeeze,
            "complex": lambda: scores * 1j,
            "tuple": lambda: (scores,),
            "undefined": lambda: scores / 0 * 0,
            "detached": scores.detach,
            "raises": lambda: {}["my own bug"],
        }[self.fault]()


class Wrapper(nn.Module):
    def __init__(self, inner):
        super().__init__()
        self.inner = inner

    def forward(self, h):
        return self.inner(h.abs().mean(dim=1))


def avoid_port(inputs, port=0):
    return inputs.mask[:, port]


class LearnedTerm(nn.Module):
    def __init__(self):
        super().__init__()
        self.centre = nn.Parameter(torch.ones(()))

    def forward(self, inputs):
        return (inputs.scores.mean(dim=1) - self.centre).square()


def wrong_shape(inputs):
    return inputs.mask


def no_gradient(inputs):
    return inputs.mask.detach().sum()


class CountsMasks(Callback):
    def __init__(self):
        self.masks = 0

    def on_validation_batch_end(self, trainer, module, outputs, *_):
        self.masks += len(outputs["masks"])

    def state_dict(self):
        return {"masks": self.masks}

    def load_state_dict(self, state):
        self.masks = state["masks"]


class PicklesItself(Callback):
    def state_dict(self):
        return {"me": self}


class KeepsAnObject(Callback):
    def state_dict(self):
        return {"it": Fraction(1, 3)}


class Awkward(nn.Module):
    """A lazy layer, random values outside its weights, an in-place write, and a tensor that it keeps."""

    def __init__(self, system, power=2):
        super().__init__()
        self.layer, self.power = nn.LazyLinear(system.array.ports), power
        self.mixing = torch.randn(system.array.ports, 7)

    def forward(self, h):
        h *= 3
        self.last = self.layer((h.abs() ** self.power).mean(dim=1) @ self.mixing)
        return self.last
