"""A stand-in for a GPU. It computes on the CPU, but refuses to mix its tensors with the CPU's, as CUDA does.

Importing it changes torch for good, so only a process of its own may do that. It cannot show a fault of real
kernels, of autocast or of NCCL.
"""

import functools

import torch
from lightning.pytorch.accelerators import Accelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch.utils import backend_registration
from torch.utils._pytree import tree_leaves, tree_map

aten = torch.ops.aten


class _Backend(backend_registration._DummyBackendModule):
    def get_amp_supported_dtype(self):
        return [torch.bfloat16]

    def get_rng_state(self, *_):
        return torch.get_rng_state()

    def set_rng_state(self, *_):
        pass


backend_registration._setup_privateuseone_for_python_backend("pretend", _Backend())
DEVICE = torch.device("pretend", 0)
# CUDA lets an index stay on the CPU.
_TAKES_CPU_INDICES = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
_FACTORIES = (
    *(aten.empty.memory_format, aten.empty_strided.default, aten._efficientzerotensor.default),
    *(aten.arange.default, aten.arange.start, aten.arange.start_step, aten.eye.default, aten.eye.m),
)


def _with_flags_of(tensor, other):
    torch._C._set_conj(tensor, other.is_conj())
    torch._C._set_neg(tensor, other.is_neg())
    return tensor


class Remote(torch.Tensor):
    """A tensor on the device. Its numbers are in `host`."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, host):
        layout = {"strides": host.stride(), "storage_offset": host.storage_offset(), "dtype": host.dtype}
        remote = torch.Tensor._make_wrapper_subclass(cls, host.shape, device=DEVICE, **layout)
        remote.host = host
        return _with_flags_of(remote, host)

    @classmethod
    def __torch_dispatch__(cls, op, types, args=(), kwargs=None):
        composite = torch._C.DispatchKey.CompositeImplicitAutograd
        if op.has_kernel_for_dispatch_key(composite):  # inference mode leaves these undivided
            return op._op_dk(composite, *args, **kwargs or {})
        return _on_host(op, *args, **kwargs or {})

    def __repr__(self):
        return f"Remote({self.host})"

    def __reduce_ex__(self, protocol):
        return self.detach().cpu().__reduce_ex__(protocol)

    def __deepcopy__(self, memo):
        twin = memo[id(self)] = Remote(self.host.clone()).requires_grad_(self.requires_grad)
        twin._is_param = getattr(self, "_is_param", False)
        return twin

    def numpy(self, *, force=False):
        if not force:
            raise TypeError("A tensor on the device cannot become a NumPy array. Use Tensor.cpu().")
        downloads.append(self.dtype)
        return self.detach().cpu().numpy(force=True)

    def tolist(self):
        return self.detach().cpu().tolist()

    def new_tensor(self, data):
        return torch.tensor(data, dtype=self.dtype, device=DEVICE)


# The types of the tensors that have been turned into NumPy arrays.
downloads = []


def _check_devices(op, args, kwargs):
    judged = (args[:1], args[2:]) if op.overloadpacket in _TAKES_CPU_INDICES else (args, kwargs)
    if any(isinstance(x, torch.Tensor) and x.ndim and not isinstance(x, Remote) for x in tree_leaves(judged)):
        raise RuntimeError(f"{op} got tensors on both {DEVICE} and the CPU.")
    if kwargs.get("generator") is not None:
        raise RuntimeError(f"{op} got a generator of the CPU.")


def _on_host(op, *args, **kwargs):
    if op is not aten.copy_.default:
        _check_devices(op, args, kwargs)
    stays = (kwargs.get("device") or DEVICE).type != "cpu"
    kwargs |= {"device": torch.device("cpu")} if "device" in kwargs else {}

    def unwrapped(x):
        if not isinstance(x, Remote):
            return x
        same_flags = (x.is_conj(), x.is_neg()) == (x.host.is_conj(), x.host.is_neg())
        return x.host if same_flags else _with_flags_of(x.host.detach(), x)

    def wrapped(x):
        if not isinstance(x, torch.Tensor):
            return x
        with torch.inference_mode(
            args[0].is_inference() if op.is_view else torch.is_inference_mode_enabled()
        ):
            return Remote(x)

    result = op(*tree_map(unwrapped, args), **tree_map(unwrapped, kwargs))
    if op._schema.is_mutable and op._schema.returns and op._schema.returns[0].alias_info:
        written = kwargs.get("out", args[0])
        if isinstance(written, Remote) and (written.shape, written.stride()) != (
            result.shape,
            result.stride(),
        ):
            _reshape_like(written, result)
        return written
    return tree_map(wrapped, result) if stays else result


def _reshape_like(remote, host):
    """After an operation such as `squeeze_`, which changes the shape of the wrapped tensor alone."""
    with torch.utils._mode_utils.no_dispatch(), torch._C._PreserveDispatchKeyGuard():
        torch._C._set_meta_in_tls_dispatch_include(True)
        remote.as_strided_(host.shape, host.stride(), host.storage_offset())


def _copy(source, target, non_blocking=False):
    getattr(target, "host", target).copy_(getattr(source, "host", source))
    return target


_library = torch.library.Library("aten", "IMPL")
_library.impl(aten._copy_from.default, _copy, "PrivateUse1")
for _factory in _FACTORIES:
    _library.impl(_factory, functools.partial(_on_host, _factory), "PrivateUse1")
torch.__future__.set_overwrite_module_params_on_conversion(True)


def _through_the_cpu(make):
    """These two write numbers straight into memory, which the device does not have."""

    def made(data, *args, device=None, **kwargs):
        tensor = make(data, *args, **kwargs)
        return tensor if device is None else tensor.to(device)

    return made


torch.tensor, torch.as_tensor = _through_the_cpu(torch.tensor), _through_the_cpu(torch.as_tensor)


class _Pretend(Accelerator):
    name = staticmethod(lambda: "pretend")
    is_available = staticmethod(lambda: True)
    parse_devices = staticmethod(lambda _: 1)
    auto_device_count = staticmethod(lambda: 1)
    get_parallel_devices = staticmethod(lambda _: [DEVICE])

    def setup_device(self, device):
        pass

    def teardown(self):
        pass


def trainer_keys():
    """For a `Trainer` on the device."""
    return {"accelerator": _Pretend(), "strategy": SingleDeviceStrategy(DEVICE)}
