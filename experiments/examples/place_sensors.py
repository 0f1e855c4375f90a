"""Place 8 sensors on a line of 7 wavelengths, for the best SINR against jammers anywhere."""

import torch
from torch import Tensor

import torchbeam as tb

SENSORS, LENGTH, NOISE = 8, 7.0, 0.1


def line(gaps: Tensor) -> tb.Array:
    """The gaps share out the length, and none is below half a wavelength."""
    widths = 0.5 + (LENGTH - 0.5 * (SENSORS - 1)) * gaps.softmax(0)
    x = torch.cat([widths.new_zeros(1), widths.cumsum(0)])
    return tb.Array(torch.stack([x, 0 * x, 0 * x], -1))


def sinr_db(array: tb.Array, scenes: int, generator: torch.Generator) -> Tensor:
    """Of MVDR at broadside, against three jammers of 30 dB at least 5° away: [scenes]."""
    offsets = 170 * torch.rand(scenes, 3, generator=generator) - 85
    jammers, a = 10 * array.steering(90 + offsets + 5 * offsets.sign()), array.steering(90.0)
    covariance = jammers.mT @ jammers.conj() + NOISE * torch.eye(SENSORS)
    w = tb.lcmv_weights(covariance, a)
    return -10 * (w.conj().unsqueeze(1) @ covariance @ w.unsqueeze(-1)).real.flatten().log10()


def main() -> None:
    generator = torch.Generator().manual_seed(0)
    gaps = torch.randn(SENSORS - 1, generator=generator, dtype=torch.float64).requires_grad_()
    arrays = {"even": line(torch.zeros_like(gaps)), "random start": line(gaps.detach().clone())}
    optimizer = torch.optim.Adam([gaps], lr=0.05)
    for _ in range(400):
        optimizer.zero_grad()
        (-sinr_db(line(gaps), 256, generator).mean()).backward()
        optimizer.step()

    for name, array in (arrays | {"learned": line(gaps.detach())}).items():
        found = sinr_db(array, 20_000, torch.Generator().manual_seed(1))  # on other scenes
        print(
            f"{name}: mean SINR {found.mean():.2f} dB, worst 5% below {found.quantile(0.05):.2f} dB"
        )
    print("x, in wavelengths:", *(f"{x:.2f}" for x in array.positions[:, 0]))


if __name__ == "__main__":
    main()
