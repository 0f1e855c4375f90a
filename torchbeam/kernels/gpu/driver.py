"""The time loop that the recursions share: the output, the bound, and the call to `update`."""

import triton
import triton.language as tl

from torchbeam.kernels.gpu.pairs import inner, squared
from torchbeam.kernels.gpu.registers import load, load_all, store_all
from torchbeam.kernels.gpu.steps import Feasible, Snapshot

# Triton would compile anew for each that is 1, or a multiple of 16. As it is, the kernel that was
# checked on first use is the one that runs.
_BLOCK = ("x", "output", "updated")
_NUMBERS = (
    *(f"{array}_by_{axis}" for array in _BLOCK for axis in ("snapshot", "trial")),
    *("snapshots", "wants_output", "has_own_constraints"),
)


@triton.jit
def _numbers(first: tl.tensor, count: tl.constexpr) -> tl.tuple:
    values = ()
    for k in tl.static_range(count):
        values = values + (tl.load(first + k),)  # type: ignore[assignment]
    return values


@triton.jit(do_not_specialize=_NUMBERS, do_not_specialize_on_alignment=_BLOCK)
def advance(
    x: tl.tensor,
    x_by_snapshot: tl.int64,
    x_by_trial: tl.int64,
    output: tl.tensor,
    output_by_snapshot: tl.int64,
    output_by_trial: tl.int64,
    updated: tl.tensor,
    updated_by_snapshot: tl.int64,
    updated_by_trial: tl.int64,
    snapshots: tl.int32,
    wants_output: tl.int32,
    has_own_constraints: tl.int32,
    state: tl.tuple,
    bound_state: tl.tuple,
    sets: tl.tuple,
    constants: tl.tuple,
    numbers: tl.tensor,
    STATE: tl.constexpr,
    BOUND_STATE: tl.constexpr,
    SETS: tl.constexpr,
    CONSTANTS: tl.constexpr,
    BOUND_SETTINGS: tl.constexpr,
    SETTINGS: tl.constexpr,
    select: tl.constexpr,
    update: tl.constexpr,
    form: tl.constexpr,
) -> None:
    """`numbers` holds those of `Feasible`, then the bound's settings and the beamformer's.

    They come in a tensor because Triton would round a float argument to single precision.
    """
    trial = tl.program_id(0).to(tl.int64)
    own, bound = load_all(state, trial, STATE), load_all(bound_state, trial, BOUND_STATE)
    quiescent, basis = load_all(sets, trial * has_own_constraints, SETS)
    fixed = load_all(constants, trial * has_own_constraints, CONSTANTS)
    sensors, epsilon, rounding = _numbers(numbers, 3)
    feasible = Feasible(quiescent, basis, sensors, epsilon, rounding)
    bound_settings = _numbers(numbers + 3, BOUND_SETTINGS)
    settings = _numbers(numbers + 3 + BOUND_SETTINGS, SETTINGS)
    x += trial * x_by_trial
    output += trial * output_by_trial
    updated += trial * updated_by_trial
    first = tl.zeros_like(trial)
    coming = load(x, first, STATE[0])
    done = 0
    while done < snapshots:
        done += 1
        # The next snapshot travels while this one is worked on.
        x += tl.where(done < snapshots, x_by_snapshot, 0)
        present, coming = coming, load(x, first, STATE[0])
        y = inner(own[0], present)
        if wants_output:
            tl.store(output, y[0])
            tl.store(output + 1, y[1])
        if select is None:
            own = update(own, fixed, settings, Snapshot(present, y, y[0]), feasible)
            tl.store(updated, 1)
        else:
            size = tl.sqrt(squared(y)).to(quiescent[0].dtype)
            bound, chosen = select(bound, bound_settings, size, own[0])
            if chosen:
                own = update(own, fixed, settings, Snapshot(present, y, bound[0]), feasible)
            tl.store(updated, chosen.to(tl.int8))
        if form is not None:  # noqa: SIM102 (only this test is made at compile time)
            if (wants_output != 0) | (done == snapshots):
                own = (form(own, settings, feasible),) + own[1:]
        output += output_by_snapshot
        updated += updated_by_snapshot
    tl.debug_barrier()  # No warp may overwrite what a slower one has yet to read.
    store_all(state, trial, STATE, own)
    store_all(bound_state, trial, BOUND_STATE, bound)
