"""The update of RLS. The driver's bound makes it selective."""

from torchbeam.kernels.rls import arguments as arguments
from torchbeam.kernels.rls import update as update
