"""Learn JIO-SG's two steps by gradient descent, and compare them with the grid search's."""

import torch

import torchbeam as tb


def main() -> None:
    logs = torch.tensor([3e-6, 2e-5]).log().requires_grad_()  # Steps span decades.
    optimizer = torch.optim.Adam([logs], lr=0.2)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0.1, total_iters=30)
    for seed in range(100, 130):
        data = tb.draw(trials=16, seed=seed)
        projection_step, step = logs.exp()
        former = tb.JioSg(5, projection_step, step)
        weights = tb.beamform(former, data.x, data.steering, differentiable=True).weights
        optimizer.zero_grad()
        (-data.sinr_db(weights).mean()).backward()
        optimizer.step()
        schedule.step()

    formers = {"learned": tb.JioSg(5, *logs.exp().tolist()), "grid search": tb.JioSg()}
    for label, curves in tb.simulate(formers).beamformers.items():  # on other trials
        steps = f"{formers[label].projection_step:.2g} and {formers[label].step:.2g}"
        print(f"{label}: steps {steps}, final SINR {curves.sinr_db[-1]:.2f} dB")


if __name__ == "__main__":
    main()
