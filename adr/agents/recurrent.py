"""What stands before PPO's heads: nothing, or an LSTM whose state is cleared when an episode starts."""

import torch
from torch import Tensor, nn

from adr.agents.networks import without_last
from adr.control.network import FEATURES, Layer


def tanh(x: Tensor) -> Tensor:
    # On CPUs, this form runs several times faster than torch.tanh.
    return torch.sigmoid(x + x).mul(2).sub_(1)


class Memory(nn.Module):
    """No memory. Observations pass through without their last `ignored` columns, and the state has no entries."""

    def __init__(self, input_size: int, ignored: int = 0) -> None:
        super().__init__()
        self._input_size, self._ignored = input_size, ignored
        self.output_size, self.state_size = input_size, 0

    def forward(self, observation: Tensor, is_init: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """For sequences (time, batch, ...) that start from `state`: each step's output, and the state after it."""
        return without_last(observation, self._ignored, self._input_size), observation[..., :0]

    def append_to(self, layers: list[Layer], observation: int) -> tuple[int, ...]:
        return (observation,)


class LSTMMemory(Memory):
    """The state is the hidden vector, then the cell. With `skip`, the heads see the observation too."""

    def __init__(self, input_size: int, size: int, skip: bool, ignored: int = 0) -> None:
        super().__init__(input_size, ignored)
        self.size, self.skip = size, skip
        self.output_size, self.state_size = size + input_size * skip, 2 * size
        self.cell = nn.LSTMCell(input_size, size)

    def forward(self, observation: Tensor, is_init: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        observation = without_last(observation, self._ignored, self._input_size)
        driven = nn.functional.linear(observation, self.cell.weight_ih, self.cell.bias_ih + self.cell.bias_hh)
        recurrent, restarts = self.cell.weight_hh.T, is_init.any(dim=1).tolist()
        hidden, cell = state.chunk(2, dim=1)
        hiddens, cells = [], []
        for drive, starting, restart in zip(driven, is_init[..., None], restarts, strict=True):
            if restart:
                hidden, cell = hidden.masked_fill(starting, 0.0), cell.masked_fill(starting, 0.0)
            gates = torch.addmm(drive, hidden, recurrent)
            admit, keep, candidate, emit = gates.chunk(4, dim=1)
            cell = torch.addcmul(keep.sigmoid() * cell, admit.sigmoid(), tanh(candidate))
            hidden = emit.sigmoid() * tanh(cell)
            hiddens.append(hidden)
            cells.append(cell.detach())
        output = torch.stack(hiddens)
        states = torch.cat([output.detach(), torch.stack(cells)], dim=2)
        return torch.cat([output, observation], dim=2) if self.skip else output, states

    def append_to(self, layers: list[Layer], observation: int = FEATURES) -> tuple[int, ...]:
        weight = torch.cat([self.cell.weight_ih, self.cell.weight_hh], dim=1).T.contiguous()
        bias = self.cell.bias_ih + self.cell.bias_hh
        layers.append(Layer(weight.numpy(force=True), bias.numpy(force=True), "lstm", (observation,)))
        return (len(layers), observation) if self.skip else (len(layers),)
