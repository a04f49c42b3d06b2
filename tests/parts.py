"""What a user might write. Stored fixtures name these by their paths, so they must not move or change."""

import numpy as np
import torch


class Gru(torch.nn.Module):
    def __init__(self, length, horizon, units=3):
        super().__init__()
        self.gru, self.norm = torch.nn.GRU(1, units, batch_first=True), torch.nn.BatchNorm1d(units)
        self.head = torch.nn.Linear(units, horizon)

    def forward(self, windows):
        return self.head(self.norm(self.gru(windows[..., None])[0][:, -1]))


def around_the_mean(windows):
    mean = np.broadcast_to(windows.mean(axis=-1, keepdims=True), windows.shape)
    return np.stack([windows - mean, mean], axis=-2)
