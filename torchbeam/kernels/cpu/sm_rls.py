"""The update of RLS. The driver's bound makes it selective."""

from torchbeam.kernels.cpu.rls import arguments as arguments
from torchbeam.kernels.cpu.rls import update as update
