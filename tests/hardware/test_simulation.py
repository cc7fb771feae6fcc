"""The simulated GPU must refuse what a real one refuses, or the tests that use it prove nothing."""

import pytest
import torch


@pytest.mark.parametrize("cards", [2], indirect=True)
def test_devices_do_not_mix(cards):
    host = torch.arange(3.0)
    first, second = host.to("cuda"), torch.ones(3, device="cuda:1")
    assert [tensor.device.index for tensor in (host, first[1:], second.exp(), first[host.long()])] == [None, 0, 1, 0]
    for mistake in (lambda: first + host, lambda: torch.cat([first, second]), lambda: host[first.long()]):
        with pytest.raises(RuntimeError, match="device"):
            mistake()
    with pytest.raises(TypeError, match="numpy"):
        first.numpy()
    assert (first * host.sum()).cpu().numpy().tolist() == [0, 3, 6]
