"""An existing NumPy function, unchanged, on the same data as its rivals: a cone program in cvxpy.

It solves what `tb.WorstCase` does, so the two curves agree. It needs the cone extra.
"""

import cvxpy
import numpy as np

import torchbeam as tb


def worst_case(covariance: np.ndarray, a: np.ndarray, epsilon: float) -> np.ndarray | None:
    """The least wᴴRw with wᴴa ≥ 1 + ε‖w‖."""
    root = np.linalg.cholesky(covariance / np.trace(covariance).real).conj().T
    w = cvxpy.Variable(len(a), complex=True)
    gain = a.conj() @ w
    constraints = [cvxpy.real(gain) >= 1 + epsilon * cvxpy.norm(w), cvxpy.imag(gain) == 0]
    cvxpy.Problem(cvxpy.Minimize(cvxpy.norm(root @ w)), constraints).solve()
    return w.value


def main() -> None:
    beamformers = {
        # Its Cholesky factor needs as many snapshots as sensors.
        "cone program": tb.PerTrial(worst_case, {"epsilon": 0.5}, least_snapshots=10),
        "WorstCase": tb.WorstCase(0.5),
        "Smi": tb.Smi(0),
    }
    scenario = tb.Scenario(sensors=10, doas=[40, 60], look_error_deg=2, snr_db=20)
    # The function is called for each trial at each evaluation, so these are few.
    run = tb.simulate(beamformers, scenario, trials=20, snapshots=100, evaluate_every=50)
    for label, curves in run.beamformers.items():
        print(f"{label}: {curves.sinr_db[-1]:.3f} dB")


if __name__ == "__main__":
    main()
