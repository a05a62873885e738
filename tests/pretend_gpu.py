"""A second device for a torch that has only a CPU. Its tensors hold CPU values.

As on a GPU, mixing devices raises, autocast gives real 16-bit values, and `16-mixed` has a gradient
scaler. It shows nothing of speed, cuDNN or NCCL. `install` patches private parts of torch and
Lightning for good, so it belongs in a process of its own.
"""

import collections
from functools import partial

import torch
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.plugins import MixedPrecision, Precision
from lightning.pytorch.strategies import SingleDeviceStrategy
from lightning.pytorch.trainer.connectors.accelerator_connector import _AcceleratorConnector
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map

from tcn_lightning.training.hardware import Hardware

KIND = "pretend"
aten = torch.ops.aten
INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
WAITING = {aten._local_scalar_dense, aten.nonzero, aten.masked_select, aten.equal}
# The part of CUDA's autocast lists that our networks meet.
IN_16_BITS = ["conv1d", "conv2d", "linear", "matmul", "mm", "bmm", "addmm", "baddbmm", "einsum"]
IN_16_BITS += ["scaled_dot_product_attention"]
IN_32_BITS = ["layer_norm", "softmax.int", "sum", "sum.dim_IntList", "cumsum", "softplus", "log"]
IN_32_BITS += ["pow.Tensor_Scalar", "exp", "rsqrt", "linalg_vector_norm", "upsample_linear1d"]

kernels = collections.Counter()  # by operation and the type of its result
waits = []  # operations for which the CPU would wait until the device is done
_libraries = []  # their kernels last only as long as they do


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        layout = held.shape, held.stride(), held.storage_offset()
        self = cls._make_wrapper_subclass(cls, *layout, dtype=held.dtype, device=f"{KIND}:0")
        self.held = held
        return self

    def __repr__(self):
        return f"OnDevice({self.held})"

    def __reduce_ex__(self, protocol):
        return self.held.__reduce_ex__(protocol)

    def tolist(self):
        return self.held.tolist()

    def numpy(self, **_):
        raise TypeError("a tensor on the device cannot become a NumPy array")

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return _dispatch(func, args, kwargs or {})


def _check_devices(func, args, leaves):
    strays = [x for x in leaves if torch.is_tensor(x) and not isinstance(x, OnDevice) and x.dim()]
    if func.overloadpacket in INDEXING and isinstance(args[0], OnDevice):  # CPU indices may do
        strays = [x for x in strays if not any(x is index for index in args[1])]
    if strays or any(isinstance(x, torch.Generator) for x in leaves):
        raise RuntimeError(f"{func}: expected all tensors on one device")


def _dispatch(func, args, kwargs):
    leaves, asked = tree_leaves((args, kwargs)), kwargs.get("device")
    from_device = any(isinstance(x, OnDevice) for x in leaves)
    to_device = from_device if asked is None else torch.device(asked).type == KIND
    if not (from_device or to_device):
        return func(*args, **kwargs)
    if copying := func.overloadpacket is aten.copy_:
        to_device = isinstance(args[0], OnDevice)
    elif from_device:
        _check_devices(func, args, leaves)
    crosses = from_device != to_device and func.overloadpacket is aten._to_copy
    masked = func.overloadpacket is aten.index and any(
        index is not None and index.dtype == torch.bool for index in args[1]
    )
    if crosses or masked or func.overloadpacket in WAITING:
        waits.append(str(func))
    held, named = tree_map(lambda x: x.held if isinstance(x, OnDevice) else x, (args, kwargs))
    if asked is not None:
        named["device"] = torch.device("cpu")
    result = func(*held, **named)
    if not to_device:
        return args[0] if copying else result
    if not func.is_view:
        kernels[func.overloadpacket.__name__, getattr(result, "dtype", None)] += 1
    if result is None:
        return None
    result = tree_map(lambda x: OnDevice(x) if torch.is_tensor(x) else x, result)
    return return_and_correct_aliasing(func, args, kwargs, result)


class Factories(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        return _dispatch(func, args, kwargs or {})


class Composites(torch.overrides.TorchFunctionMode):
    """What a dispatch mode cannot reach, or a GPU has kernels of its own for."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        if func in (torch.tensor, torch.as_tensor) and KIND in str(kwargs.get("device")):
            device = kwargs.pop("device")
            return func(*args, **kwargs).to(device)
        indexes = func is torch.Tensor.__getitem__ and isinstance(args[1], tuple)
        if indexes and isinstance(args[0], OnDevice):  # a list is sent to the device
            sent = (torch.tensor(x).to(args[0].device) if type(x) is list else x for x in args[1])
            return func(args[0], tuple(sent))
        if func in (torch.lstm, torch.gru, torch.rnn_tanh) and isinstance(args[0], OnDevice):
            return _recurrent(func, *args)
        if func is torch.nn.functional.scaled_dot_product_attention:
            with sdpa_kernel(SDPBackend.MATH):
                return func(*args, **kwargs)
        return func(*args, **kwargs)


def _recurrent(func, x, hidden, weights, *rest):
    """cuDNN's layers run in fp16 under any autocast."""
    if not all(isinstance(part, OnDevice) for part in tree_leaves((hidden, weights))):
        raise RuntimeError("a recurrent layer's tensors are on different devices")
    dtype = torch.half if torch.is_autocast_enabled(KIND) else x.dtype
    kernels["recurrent", dtype] += 1
    moved = tree_map(lambda part: part.to(dtype).cpu().float(), (x, hidden, weights))
    return tree_map(lambda part: part.to(dtype).to(x.device), func(*moved, *rest))


def _register_device():
    class Backend(backend_registration._DummyBackendModule):
        def get_amp_supported_dtype(self):
            return [torch.float16, torch.bfloat16]

        def get_rng_state(self, *_):
            return torch.get_rng_state()

        def set_rng_state(self, *_):
            pass

    class Guard(torch._C._acc.DeviceGuard):
        def type_(self):
            return torch._C._autograd.DeviceType.PrivateUse1

    backend_registration._setup_privateuseone_for_python_backend(
        KIND, Backend(), device_guard=Guard()
    )


def _register_autocast():
    key = torch._C.DispatchKey.AutocastPrivateUse1

    def kernel(name, *args, **kwargs):
        dtype = torch.get_autocast_dtype(KIND) if name in IN_16_BITS else torch.float32
        operation, _, overload = name.partition(".")

        def cast(x):
            return x.to(dtype) if isinstance(x, OnDevice) and x.is_floating_point() else x

        with torch._C._ExcludeDispatchKeyGuard(torch._C.DispatchKeySet(key)):
            args, kwargs = tree_map(cast, (args, kwargs))
            return getattr(getattr(aten, operation), overload or "default")(*args, **kwargs)

    others, listed = (torch.library.Library(space, "IMPL") for space in ("_", "aten"))
    _libraries.extend([others, listed])
    others.fallback(torch.library.fallthrough_kernel, key.name)
    for name in IN_16_BITS + IN_32_BITS:
        listed.impl(name, partial(kernel, name), key.name)


def _patch_trainer():
    device = torch.device(f"{KIND}:0")

    class Accelerator(CPUAccelerator):
        def setup_device(self, device):
            pass

    def precision(connector):
        asked = connector._precision_flag_asked
        if "mixed" not in str(asked):
            return Precision()
        scaler = torch.amp.GradScaler(KIND) if asked == "16-mixed" else None
        return MixedPrecision(asked, KIND, scaler)

    def connect(self, *args, original=_AcceleratorConnector.__init__, **kwargs):
        self._precision_flag_asked = kwargs["precision"]
        original(self, *args, **kwargs)

    _AcceleratorConnector.__init__ = connect
    _AcceleratorConnector._check_and_init_precision = precision
    Hardware.of = classmethod(lambda cls, trainer: cls(KIND, 1, 1))
    Hardware.device = device
    Hardware.trainer_arguments = lambda *_: {
        "accelerator": Accelerator(),
        "devices": 1,
        "strategy": SingleDeviceStrategy(device),
        "plugins": [],
    }


def install():
    """From now on, every run trains and is scored on the device."""
    _register_device()
    _register_autocast()
    _patch_trainer()
    torch.autograd.set_multithreading_enabled(False)
    torch.__future__.set_overwrite_module_params_on_conversion(True)  # or `.to` loses the subclass
    Factories().__enter__()
    Composites().__enter__()
