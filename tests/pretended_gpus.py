"""GPUs for a machine that has none: their tensors live on the CPU, and keep CUDA's rules.

A tensor is on the device of its storage, so a view stays where its base is. The rules:

- An operator's tensors must be on one device. A CPU tensor without dimensions goes with any, and
  so does an index on the CPU.
- NumPy cannot read a GPU's tensor, a CPU's generator cannot fill one, and it cannot be pinned.
- A Triton kernel is launched on the current device, and its tensors must be there.

Only the thread that has entered `Gpus` sees them, and a backward pass is not checked.
"""

import time
import weakref
from contextlib import ExitStack, contextmanager
from unittest import mock

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from torchbeam.engine import first_use
from torchbeam.kernels.gpu import launching

CPU = torch.device("cpu")
_CudaError = getattr(torch, "AcceleratorError", RuntimeError)
_ADVICE = "\nFor debugging consider passing CUDA_LAUNCH_BLOCKING=1\n"
# They take only the shape of their second tensor, or copy between devices.
_ACROSS_DEVICES = {"copy_", "expand_as", "view_as", "reshape_as"}
_IN_PLACE_OPERATORS = {"__iadd__", "__isub__", "__imul__", "__itruediv__", "__iand__", "__ior__"}


def cuda_error(cause):
    """As torch words it."""
    return _CudaError(f"CUDA error: {cause}{_ADVICE}")


def tensors_in(values):
    if isinstance(values, Tensor):
        return [values]
    if isinstance(values, dict):
        values = list(values.values())
    if isinstance(values, list | tuple):
        return [tensor for value in values for tensor in tensors_in(value)]
    return []


class _Event:
    def __init__(self, enable_timing):
        self.seconds = None

    def record(self, stream):
        self.seconds = time.perf_counter()

    def elapsed_time(self, later):
        return 1000 * (later.seconds - self.seconds)


class Gpus(TorchFunctionMode):
    """`with Gpus() as gpus:`. Triton is absent unless asked for, since its interpreter is slow."""

    def __init__(self, free_bytes=(16e9, 16e9), triton=False):
        super().__init__()
        self.free_bytes = free_bytes
        self.has_triton = triton
        self.current = 0
        self.operators = 0  # that have been asked of a GPU
        self._error = None
        self._healthy_operators = 0
        self._places = weakref.WeakKeyDictionary()

    def fail(self, error, after=0):
        """Let so many more operators pass, and then raise `error` at each; None mends them."""
        self._error = error
        self._healthy_operators = self.operators + after

    def __enter__(self):
        cuda = {
            "is_available": lambda: True,
            "device_count": lambda: len(self.free_bytes),
            "current_device": lambda: self.current,
            "device": self._made_current,
            "current_stream": lambda device: None,
            "synchronize": lambda device: self._count_operator(),
            "mem_get_info": lambda index: (self.free_bytes[index], 16e9),
            "Event": _Event,
        }
        self._patches = ExitStack()
        self._patches.enter_context(mock.patch.multiple(torch.cuda, **cuda))
        self._patches.enter_context(mock.patch.dict(first_use._verdicts, clear=True))
        self._launch = launching.launch
        self._patches.enter_context(mock.patch.object(launching, "launch", self._checked_launch))
        if not self.has_triton:
            absent = mock.patch.object(launching, "why_no_triton", lambda: "Triton is absent")
            self._patches.enter_context(absent)
        return super().__enter__()

    def __exit__(self, *error):
        self._patches.close()
        return super().__exit__(*error)

    @contextmanager
    def _made_current(self, device):
        before = self.current
        self.current = self._with_index(device).index
        try:
            yield
        finally:
            self.current = before

    def _checked_launch(self, kernel, *arguments):
        with torch._C.DisableTorchFunction():
            places = set(map(self._place, tensors_in(arguments)))
            assert places == {self._with_index("cuda")}, f"a launch with tensors on {places}"
            self._launch(kernel, *arguments)

    def _with_index(self, device):
        device = torch.device(device)
        is_vague = device.type == "cuda" and device.index is None
        return torch.device("cuda", self.current) if is_vague else device

    def _place(self, tensor):
        return self._places.get(tensor.untyped_storage(), tensor.device)

    def _put(self, result, device):
        if device.type == "cuda":
            for tensor in tensors_in(result):
                self._places[tensor.untyped_storage()] = device
        return result

    def _count_operator(self):
        self.operators += 1
        if self._error and self.operators > self._healthy_operators:
            raise self._error

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        keywords = dict(keywords or {})
        name = getattr(function, "__name__", "")
        if name == "__get__":
            return self._attribute(function, arguments[0])
        if name in ("to", "cpu", "cuda"):
            return self._move(name, *arguments, **keywords)
        if name in ("numpy", "__array__") and self._place(arguments[0]).type == "cuda":
            if not keywords.get("force"):
                raise TypeError("can't convert cuda device type tensor to numpy")
            return arguments[0].numpy(force=True).copy()
        if keywords.get("device") is not None:
            return self._make(function, arguments, keywords)
        device = self._device_of_operator(name, arguments, keywords)
        if device.type == "cuda":
            if keywords.get("generator") is not None:
                raise RuntimeError("Expected a 'cuda' device type for generator but found 'cpu'")
            self._count_operator()
        return self._put(function(*arguments, **keywords), device)

    def _attribute(self, getter, tensor):
        place = self._place(tensor)
        known = {"device": place, "is_cpu": place == CPU, "is_cuda": place.type == "cuda"}
        name = getattr(getter.__self__, "__name__", "")
        if name in known:
            return known[name]
        return self._put(getter(tensor), place)

    def _move(self, name, tensor, *wishes, copy=False, non_blocking=False, **keywords):
        source = self._place(tensor)
        device = source if name == "to" else self._with_index(name)
        dtype = tensor.dtype
        for wish in (*wishes, keywords.pop("device", None), keywords.pop("dtype", None)):
            if isinstance(wish, Tensor):
                device, dtype = self._place(wish), wish.dtype
            elif isinstance(wish, torch.dtype):
                dtype = wish
            elif wish is not None:
                device = self._with_index(wish)
        if "cuda" in (source.type, device.type):
            self._count_operator()
        real = CPU if device.type == "cuda" else device
        return self._put(tensor.to(real, dtype, copy=copy or device != source, **keywords), device)

    def _make(self, factory, arguments, keywords):
        device = self._with_index(keywords["device"])
        is_pinned = keywords.pop("pin_memory", False)
        if factory is torch.as_tensor and isinstance(arguments[0], Tensor):
            return self._move("to", arguments[0], **keywords)
        if device.type != "cuda":
            return factory(*arguments, **keywords)
        if is_pinned:
            raise RuntimeError("Only dense CPU tensors can be pinned")
        self._count_operator()
        return self._put(factory(*arguments, **keywords | {"device": CPU}), device)

    def _device_of_operator(self, name, arguments, keywords):
        given = tensors_in([arguments, keywords])
        if not given:
            return CPU
        first = self._place(given[0])
        if name in _ACROSS_DEVICES:
            return first
        if name in ("__getitem__", "__setitem__", "index_put_"):
            indices = [t for t in tensors_in(arguments[1]) if t.ndim and self._place(t) != CPU]
            # Only a plain slice is assigned to by a copy, which may cross devices.
            is_gathered = any(index.ndim for index in tensors_in(arguments[1]))
            values = [t for t in tensors_in(arguments[2:]) if t.ndim and is_gathered]
            places = {first, *map(self._place, indices + values)}
        else:
            is_joining = name in ("stack", "cat")
            bound = [t for t in given if t.ndim or is_joining or self._place(t) != CPU]
            places = set(map(self._place, bound)) or {CPU}
            if name in _IN_PLACE_OPERATORS or (name.endswith("_") and not name.endswith("__")):
                places.add(first)
        if len(places) > 1:
            raise RuntimeError(
                f"Expected all tensors to be on the same device, in {name}: {places}"
            )
        return places.pop()
