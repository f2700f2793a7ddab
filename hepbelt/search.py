"""The module names under which released pickles hold channels and results."""

import sys

from .channels import channel
from .histograms import axes
from .results import flags
from .results import limits as result

for _name, _module in {"axes": axes, "channel": channel, "flags": flags, "result": result}.items():
    sys.modules[f"{__name__}.{_name}"] = _module
