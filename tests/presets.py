"""Tests whose numbers belong to the paper's harvester start from that preset, whatever the default is."""

from functools import partial

from wpcn_torch import Scenario

from_paper = partial(Scenario, preset="paper")
