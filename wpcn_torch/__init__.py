"""Optimal, audited and differentiable design of secure wireless-powered networks.

Only the names that `__init__.pyi` lists are public. Each loads on first use, so importing the package is cheap.
"""

import lazy_loader as _lazy_loader

from wpcn_torch.model import torch_loading as _torch_loading

__version__ = "2.0.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

_torch_loading.allow_scenario()
