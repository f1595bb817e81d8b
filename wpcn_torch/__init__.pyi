# The public names. `__init__.py` reads this list, and loads each on first use.

from .api.explain import explain as explain
from .api.limit import limit as limit
from .api.limit import max_rate as max_rate
from .api.limit import max_secrecy_rate as max_secrecy_rate
from .api.solve import solve as solve
from .layer.evaluate import evaluate as evaluate
from .layer.module import FixedTimeLayer as FixedTimeLayer
from .learn.data import LabelData as LabelData
from .learn.labelling import label as label
from .learn.lightning_module import TrainingModule as TrainingModule
from .learn.module import Initialiser as Initialiser
from .learn.training import train as train
from .model.channels import Channels as Channels
from .model.design import Design as Design
from .model.ray_tracers import from_deepmimo as from_deepmimo
from .model.ray_tracers import from_sionna as from_sionna
from .model.result import Result as Result
from .model.scenario import Scenario as Scenario
from .runtime.errors import InputError as InputError
from .runtime.errors import InputWarning as InputWarning
from .studies.beam_pattern import plot_beam_pattern as plot_beam_pattern
from .studies.compare.run import compare as compare
from .studies.sweep.plots import plot_sweep as plot_sweep
from .studies.sweep.run import sweep as sweep
from .verify.audit import Report as Report
from .verify.audit import audit as audit

__version__: str
